"""Orbit diagrams: what simulated solutions do at late times, against a parameter."""

from sweep_engine.evaluation.orbits.diagram import orbit_diagram

__all__ = ["orbit_diagram"]
