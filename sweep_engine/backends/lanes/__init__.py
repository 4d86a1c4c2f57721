"""The CPU backend: a per-sample function as LLVM vector code, one sample a SIMD lane."""
