"""R0, equilibria and bifurcations, each found twice, by code that shares nothing with `sweep_engine`."""

from benchmarks.corpus.steady.outputs import NONE, find_steady_truth
from benchmarks.corpus.steady.problem import SteadyProblem

__all__ = ["NONE", "SteadyProblem", "find_steady_truth"]
