"""How well a solution agrees with data: the outputs `log_likelihood()` and `sse()`, and what a fit needs."""
