"""Small numerical building blocks for kernels."""
