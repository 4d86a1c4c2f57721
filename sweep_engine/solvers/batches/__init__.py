"""A batch through time, on the host: which kernels run for which samples, until each is accurate."""
