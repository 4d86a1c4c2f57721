"""Each contender turns a case and a tolerance into a function from a count of samples to their end states.

Set-up and compilation happen once, outside that function. A peer uses as many threads as we do, unless
its row says "one core".
"""

import functools
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import sweep_engine as se
from benchmarks.cases import Case
from sweep_engine.backends import available_cores

Solve = Callable[[int], Any]
CORES = available_cores()
_POOL = ThreadPoolExecutor(CORES)


def _atol(case: Case, tolerance: float) -> float:
    return tolerance * (1e-8 if case.stiff else 1e-3)


def on_threads(solvers: list[Callable[[np.ndarray], Any]], rows: np.ndarray) -> np.ndarray:
    shares = zip(solvers, np.array_split(rows, len(solvers)))
    return np.concatenate(list(_POOL.map(lambda pair: np.asarray(pair[0](pair[1])), shares)))


def ours(case: Case, tolerance: float, **options: Any) -> Solve:
    outputs = [f"final({state})" for state in case.model.states]
    options |= {"t_end": case.t_end, "rtol": tolerance, "atol": _atol(case, tolerance)}
    return lambda count: se.evaluate(case.model, case.samples[:count], outputs, **options)[outputs]


def _heyoka_of_width(case: Case, tolerance: float, width: int) -> Solve:
    import heyoka as hy

    y, rows = hy.make_vars(*case.model.states), np.ascontiguousarray(case.samples.to_numpy())
    system = list(zip(y, case.rates(hy.time, y, [hy.par[k] for k in range(len(case.varied))], hy)))
    start = np.repeat(case.start[:, None], width, 1)

    def worker() -> Callable[[np.ndarray], np.ndarray]:
        options = {"tol": tolerance, "fast_math": True, "compact_mode": len(y) > 20}
        solver = hy.taylor_adaptive_batch(system, start, pars=rows[:width].T.copy(), **options)
        state, pars = solver.state, solver.pars

        def solve(block: np.ndarray) -> np.ndarray:
            ends = np.empty((len(block), len(y)))
            for k in range(0, len(block), width):
                solver.set_time(0.0)
                state[:], pars[:] = start, block[k : k + width].T
                solver.propagate_until(case.t_end)
                ends[k : k + width] = state.T
            return ends

        return solve

    workers, unit = [worker() for _ in range(CORES)], width * CORES
    return lambda count: on_threads(workers, rows[: -(-count // unit) * unit])[:count]


@functools.cache
def _heyoka_width(case: Case) -> int:
    def seconds(width: int) -> float:
        solve, spans = _heyoka_of_width(case, 1e-6, width), []
        for _ in range(5):
            start = time.perf_counter()
            solve(8192)
            spans.append(time.perf_counter() - start)
        return min(spans)

    return min((8, 16, 32), key=seconds)


def heyoka(case: Case, tolerance: float) -> Solve:
    """Batch mode with fast math, at the fastest of three batch widths; compact mode for a large system."""
    return _heyoka_of_width(case, tolerance, _heyoka_width(case))


@functools.cache
def _diffrax_program(case: Case) -> Any:
    import diffrax as dx
    import jax
    import jax.numpy as jnp

    def solve(p: Any, rtol: Any, atol: Any) -> Any:
        term = dx.ODETerm(lambda t, y, p: jnp.asarray(case.rates(t, y, p, jnp)))
        options = {"stepsize_controller": dx.PIDController(rtol, atol), "throw": False}
        return dx.diffeqsolve(term, dx.Tsit5(), 0.0, case.t_end, None, case.start, p, **options).ys[0]

    return jax.jit(jax.vmap(solve, (0, None, None)))


def diffrax(case: Case, tolerance: float) -> Solve:
    """Tsit5 under jit and vmap, one batch a thread."""
    import jax

    def solve(block: np.ndarray) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(_diffrax_program(case)(block, tolerance, _atol(case, tolerance)))

    rows = case.samples.to_numpy()
    return lambda count: on_threads([solve] * CORES, rows[:count])


@functools.cache
def _sbml(case: Case) -> str:
    import libsbml
    import sympy

    document = libsbml.SBMLDocument(3, 1)
    model = document.createModel()
    y, p = sympy.symbols(f"y:{len(case.start)}"), sympy.symbols(f"p:{len(case.varied)}")
    for symbol, value in zip([*y, *p], [*case.start, *np.ones(len(p))]):
        entry = model.createParameter()
        entry.setId(symbol.name), entry.setValue(float(value)), entry.setConstant(symbol in p)
    for symbol, rate in zip(y, case.rates(sympy.Symbol("time"), y, p, sympy)):
        rule = model.createRateRule()
        rule.setVariable(symbol.name), rule.setMath(libsbml.parseL3Formula(str(rate).replace("**", "^")))
    return str(libsbml.writeSBMLToString(document))


def roadrunner(case: Case, tolerance: float) -> Solve:
    """CVODE on one core, with values set by index and no trajectory kept."""
    import roadrunner as rr

    runner, n, rows = rr.RoadRunner(_sbml(case)), len(case.start), case.samples.to_numpy()
    solver, model = runner.getIntegrator(), runner.model
    solver.stiff, solver.relative_tolerance, solver.maximum_num_steps = case.stiff, tolerance, 1_000_000
    solver.absolute_tolerance = _atol(case, tolerance)
    names = [*(f"y{k}" for k in range(n)), *(f"p{k}" for k in range(len(case.varied)))]
    places = np.array([model.getGlobalParameterIds().index(name) for name in names], np.int32)

    def solve(p: np.ndarray) -> np.ndarray:
        model.setGlobalParameterValues(places, np.concatenate([case.start, p]))
        runner.oneStep(0.0, case.t_end, True)
        return np.array(model.getGlobalParameterValues(places[:n]))

    return lambda count: np.array([solve(p) for p in rows[:count]])


def scipy_loop(case: Case, tolerance: float) -> Solve:
    """`solve_ivp` with LSODA, on one core."""
    options, rows = {"rtol": tolerance, "atol": _atol(case, tolerance)}, case.samples.to_numpy()

    def solve(p: np.ndarray) -> np.ndarray:
        return solve_ivp(case.rates, (0, case.t_end), case.start, "LSODA", args=(p, np), **options).y[:, -1]

    return lambda count: np.array([solve(p) for p in rows[:count]])
