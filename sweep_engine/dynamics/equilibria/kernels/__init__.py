"""What the search for equilibria runs for one start. Only these files need JAX."""
