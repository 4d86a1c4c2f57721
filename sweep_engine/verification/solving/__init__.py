"""One sample through time, on the host: the check's own solvers, and the course that they give."""
