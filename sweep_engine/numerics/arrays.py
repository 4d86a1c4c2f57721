"""The type of an array in code that runs both on the host and in a kernel."""

from typing import Any, TypeAlias

# NumPy's, JAX's or a traced one, which share no type. Its shape stands in a comment beside it, and a
# comment such as (n, samples) names the axes. With no comment it is a scalar, or the name gives the shape.
Array: TypeAlias = Any
