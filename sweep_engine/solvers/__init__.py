"""One sample through time: ODE and Caputo methods, and the outputs that they reduce as they go."""
