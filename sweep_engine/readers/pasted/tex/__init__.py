"""LaTeX, brought to the notation of a paper: `regions` finds the mathematics, and `markup` rewrites it."""
