"""Special points as the outputs of a sweep: many samples at once, marched in a kernel."""
