"""Numerical continuation: bifurcation diagrams in one and two parameters.

The names are imported when first used, so that a sweep of bifurcation points loads no sparse algebra.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sweep_engine.dynamics.continuation.diagram import Diagram, bifurcate
    from sweep_engine.dynamics.continuation.regimes.api import RegimeMap, regime_map

__all__ = ["Diagram", "RegimeMap", "bifurcate", "regime_map"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    home = "diagram" if name in ("Diagram", "bifurcate") else "regimes.api"
    return getattr(importlib.import_module(f"{__name__}.{home}"), name)
