"""Outputs over time, each with an error estimate, from code that shares nothing with `sweep_engine`."""

from benchmarks.corpus.truth.problem import Problem
from benchmarks.corpus.truth.refinement import Truth, find_truth

__all__ = ["Problem", "Truth", "find_truth"]
