"""Special points as the outputs of a sweep: many samples at once, continued in a kernel."""
