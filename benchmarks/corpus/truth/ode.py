"""Solves an ODE with SciPy's LSODA in the logarithms of the states, so that all error control is relative.

A state that is 0 has no logarithm. It is solved as it is for a short opening stretch, until it is positive.
A positive state that reaches 0 in finite time is beyond this solver, and comes out as NaN, as a blow-up does.
"""

import warnings
from collections.abc import Mapping

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from benchmarks.corpus.truth import machine
from benchmarks.corpus.truth.mesh import graded_mesh, inside
from benchmarks.corpus.truth.problem import Problem
from benchmarks.corpus.truth.reductions import Piece

_GRADING = 2
# The opening stretch is this share of a piece's nodes.
_OPENING = 0.01
# The absolute tolerance of a state that starts at 0, as a multiple of the relative tolerance.
_NEGLIGIBLE = 1e-20
# LSODA refuses a tolerance below 100 roundings of a variable, and a logarithm may be large.
_ROUNDING = 3e-14
# No step is longer than this share of the run, so none passes over a season or a wave.
_LONGEST_STEP = 0.005
# No decay takes a logarithm this low: the state has reached 0.
_EMPTY = -1e9


@machine.compiled
def _rates(
    u: np.ndarray,
    elapsed: float,
    span: np.ndarray,
    logged: np.ndarray,
    code: np.ndarray,
    registers: np.ndarray,
    results: np.ndarray,
) -> np.ndarray:
    """u' = f/x where u = log x, and f elsewhere. Time stays within `span`, on one side of a switch."""
    machine.load(registers, min(span[0] + elapsed, span[1]), u, logged)
    machine.run(code, registers)
    rates = np.empty(len(u))
    for i in range(len(u)):
        f = machine.read(registers, results[i])
        x = machine.read(registers, machine.FIRST_STATE + i) if logged[i] else (1.0, 0.0)
        rates[i] = machine.to_float((f[0] / x[0], f[1] - x[1]))
    return rates


def solve_ode(
    problem: Problem, values: Mapping[str, float], *, tolerance: float, density: int
) -> list[Piece]:
    """The outputs' expressions on a mesh. The mesh only samples the solution: LSODA chooses the steps."""
    expressions = problem.expressions
    registers = expressions.registers(values)
    u = problem.initial.numbers(values)
    logged = np.zeros(len(u), dtype=bool)
    pieces = []
    for leg in graded_mesh(problem, values, grading=_GRADING, density=density):
        for times in leg:
            tables = []
            for stretch in _stretches(times, all_positive=(logged | (u > 0)).all()):
                positive = ~logged & (u > 0)
                u[positive] = np.log(u[positive])
                logged |= positive
                path = _lsoda(problem, values, stretch, u, logged, tolerance)
                table = machine.tabulate(
                    inside(stretch), path, logged, expressions.code, registers, expressions.results
                )
                tables.append(table[1:] if tables else table)
                u = path[-1].copy()
            pieces.append(Piece(times, np.concatenate(tables)))
    return pieces


def _stretches(times: np.ndarray, *, all_positive: bool) -> list[np.ndarray]:
    if all_positive:
        return [times]
    cut = max(1, int(_OPENING * len(times)))
    return [times[: cut + 1], times[cut:]]


def _lsoda(
    problem: Problem,
    values: Mapping[str, float],
    times: np.ndarray,
    u: np.ndarray,
    logged: np.ndarray,
    tolerance: float,
) -> np.ndarray:
    rates = problem.rates
    span = inside(times[[0, -1]])
    failure = np.full((len(times), len(u)), np.nan)
    if np.isnan(u).any():
        return failure
    with warnings.catch_warnings():
        warnings.simplefilter("error", ODEintWarning)
        try:
            path = odeint(
                _rates,
                u,
                # Counting from the start of the stretch leaves room for the tiny steps of a state at 0.
                times - times[0],
                args=(span, logged, rates.code, rates.registers(values), rates.results),
                rtol=np.where(logged, _ROUNDING, tolerance),
                atol=np.where(logged, tolerance, tolerance * _NEGLIGIBLE),
                hmax=_LONGEST_STEP * problem.t_end,
                mxstep=50_000,
            )
        except ODEintWarning:
            return failure
    blew_up = (path[:, logged] > machine.LARGEST_EXPONENT).any()
    emptied = (path[:, logged] < _EMPTY).any()
    return failure if blew_up or emptied else path
