"""Parameter sweeps, R0, sensitivity and bifurcation analysis for ODE and Caputo models.

The public names are those that `__init__.pyi` imports. Each is imported here when it is first used, so
`import sweep_engine` loads neither JAX nor pandas.
"""

import ast
import importlib
from typing import Any


def _homes() -> dict[str, str]:
    """The module that each public name comes from."""
    stub = ast.parse(__spec__.loader.get_data(f"{__path__[0]}/__init__.pyi"))
    return {alias.name: statement.module for statement in stub.body for alias in statement.names}


_HOMES = _homes()
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    if _HOMES[name] == __name__:
        return importlib.import_module(f"{__name__}.{name}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
