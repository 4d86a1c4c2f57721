"""The warp backend: the scalar graph as one fused CUDA kernel, with one thread for each sample."""
