"""The loop of steps under error control, which ODE and Caputo methods share."""
