"""Parameter sweeps, R0, sensitivity and bifurcation analysis for ODE and Caputo models.

Each name is imported when it is first used, so `import sweep_engine` loads neither JAX nor pandas.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sweep_engine.errors import SweepError, SweepWarning
from sweep_engine.version import __version__

if TYPE_CHECKING:
    from sweep_engine import plot
    from sweep_engine.analysis.tables import Analysis
    from sweep_engine.dynamics.continuation import Diagram, RegimeMap, bifurcate, regime_map
    from sweep_engine.dynamics.equilibria.api import Equilibrium, equilibria
    from sweep_engine.dynamics.r0.api import R0Result, r0
    from sweep_engine.dynamics.r0.threshold import threshold
    from sweep_engine.evaluation.api import evaluate, local_sensitivities, simulate
    from sweep_engine.evaluation.orbits import orbit_diagram
    from sweep_engine.fitting.api import fit
    from sweep_engine.fitting.result import Fit
    from sweep_engine.model import Model, list_models, load_model
    from sweep_engine.model.show import show
    from sweep_engine.report.write import write_report
    from sweep_engine.runs.devices import devices
    from sweep_engine.runs.runner import run
    from sweep_engine.runs.slurm import submit
    from sweep_engine.sensitivity.prcc import prcc
    from sweep_engine.store.run import Run, open_run
    from sweep_engine.store.sources import analyze
    from sweep_engine.study.r0_study import r0_study
    from sweep_engine.study.starter import new_project
    from sweep_engine.study.study import Study, load_study
    from sweep_engine.tables import read_table
    from sweep_engine.verification.api import verify
    from sweep_engine.verification.result import Verification

_HOMES = {
    "dynamics.continuation": ("Diagram", "RegimeMap", "bifurcate", "regime_map"),
    "dynamics.equilibria.api": ("Equilibrium", "equilibria"),
    "dynamics.r0.api": ("R0Result", "r0"),
    "dynamics.r0.threshold": ("threshold",),
    "evaluation.api": ("evaluate", "local_sensitivities", "simulate"),
    "evaluation.orbits": ("orbit_diagram",),
    "fitting.api": ("fit",),
    "fitting.result": ("Fit",),
    "model": ("Model", "list_models", "load_model"),
    "model.show": ("show",),
    "study.starter": ("new_project",),
    "analysis.tables": ("Analysis",),
    "runs.devices": ("devices",),
    "report.write": ("write_report",),
    "runs.runner": ("run",),
    "runs.slurm": ("submit",),
    "store.run": ("Run", "open_run"),
    "store.sources": ("analyze",),
    "sensitivity.prcc": ("prcc",),
    "study.r0_study": ("r0_study",),
    "study.study": ("Study", "load_study"),
    "tables": ("read_table",),
    "verification.api": ("verify",),
    "verification.result": ("Verification",),
}

__all__ = [
    "Analysis", "Diagram", "Equilibrium", "Fit", "Model", "R0Result", "RegimeMap", "Run", "Study",
    "SweepError", "SweepWarning", "Verification", "__version__", "analyze", "bifurcate", "devices",
    "equilibria", "evaluate", "fit", "list_models", "load_model", "load_study", "local_sensitivities",
    "new_project", "open_run", "orbit_diagram", "plot", "prcc", "r0", "r0_study", "read_table", "regime_map",
    "run", "show", "simulate", "submit", "threshold", "verify", "write_report",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module(f"{__name__}.plot")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
