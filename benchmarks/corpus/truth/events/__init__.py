"""Truths for ODE models with events, series and functions of their own."""

from benchmarks.corpus.truth.events.outputs import find_event_truth
from benchmarks.corpus.truth.events.problem import EventProblem

__all__ = ["EventProblem", "find_event_truth"]
