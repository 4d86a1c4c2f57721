"""Figures. Each function draws on `ax`, or on new axes one column wide, and returns the axes."""

from sweep_engine.figures.curves import curves, heat_map, time_series
from sweep_engine.figures.diagrams import bifurcation, orbits
from sweep_engine.figures.phase import phase_portrait
from sweep_engine.figures.regimes import regimes
from sweep_engine.figures.scenarios import differences, scenario_bands, scenario_ranges
from sweep_engine.figures.sensitivity import (
    convergence,
    index_bars,
    morris,
    prcc_bars,
    prcc_over_time,
    scatter,
)
from sweep_engine.figures.style import panels, save
from sweep_engine.figures.uncertainty import bands, histogram

__all__ = [
    "bands", "bifurcation", "convergence", "curves", "differences", "heat_map", "histogram", "index_bars",
    "morris", "orbits", "panels", "phase_portrait", "prcc_bars", "prcc_over_time", "regimes", "save",
    "scatter", "scenario_bands", "scenario_ranges", "time_series",
]  # fmt: skip
