"""How near each kernel comes to the machine's limit: its floating-point rate beside a measured FMA peak.

Operations are counted in the scalar graph of the kernel's main loop, a fused multiply-add as two. Only
those of steps that a sample needed count: a lane that waits for its neighbours does no useful work.
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import sweep_engine as se
from benchmarks import caputo
from benchmarks.cases import AGES, DISTEMPER, ROBERTSON, SEASONAL
from benchmarks.contenders import CORES, ours
from benchmarks.harness import Row, race, speed_row
from sweep_engine.backends import Backend, Program, SampleFunction
from sweep_engine.backends.tracing import scalar_program
from sweep_engine.evaluation.outputs import Outputs
from sweep_engine.scalar.graph import Region
from sweep_engine.solvers.kernel import program
from sweep_engine.solvers.options import SolveOptions

_FLOPS = {"add": 1, "sub": 1, "mul": 1, "div": 1, "sqrt": 1, "fma": 2}
_CHAINS, _TURNS, _SAMPLES = 6, 20_000, 8192


def _fma_chains() -> SampleFunction:
    import jax

    def chains(x: Any) -> dict[str, Any]:
        start = x[0] * np.arange(1, _CHAINS + 1)
        return {"y": jax.lax.fori_loop(0, _TURNS, lambda _, y: (y * x[0] + x[1]) * x[0] + x[1], start)}

    return chains


def _flops_of_a_step(model: se.Model, outputs: list[str], options: dict[str, Any]) -> float:
    solver = Outputs.parse(model, {text: text for text in outputs}).solver(SolveOptions(**options))
    kernel = program(solver.task(solver.method).problem)
    order = scalar_program(kernel.build(), kernel.inputs, kernel.shared)[0].order

    def flops(region: Region) -> float:
        return sum(_FLOPS.get(node.op, 0) for node in order[region] if node.kind == "f")

    return max(flops(region) for region in list(order) if region.depth and not region.rare)


def _threads(peak: Program, count: int) -> list[Row]:
    """Beside what the machine gives to arithmetic alone, since two virtual cores may be one real one."""
    calls: dict[str, Callable[[], Any]] = {}
    for name, threads in (("all", CORES), ("one", 1)):
        calls[f"ode {name}"] = functools.partial(ours(DISTEMPER, 1e-6, threads=threads), count)
        calls[f"fma {name}"] = functools.partial(Backend(threads=threads).run, peak, [0.5, 0.5], _SAMPLES)
    t = race(calls, rounds=31)
    ode = [(t[f"ode {name}"], count) for name in ("all", "one")]
    fma = [(t[f"fma {name}"], _SAMPLES) for name in ("all", "one")]
    return [
        speed_row(f"{DISTEMPER.name}, {CORES} threads", "one thread", *ode, target=0.9 * CORES),
        speed_row(f"Chains of fused multiply-adds, {CORES} threads", "one thread", *fma),
    ]


def measure(quick: bool) -> list[Row]:
    warnings.simplefilter("ignore", se.SweepWarning)  # the fractional step is the paper's, and is coarse
    peak = Program(key="FMA chains", inputs=2, build=_fma_chains, portable=False)
    calls: dict[str, Callable[[], Any]] = {"peak": lambda: Backend().run(peak, [0.5, 0.5], _SAMPLES)}
    ode = {"method": "taylor", "rtol": 1e-6}
    work = {x.name: (x.model, x.samples, {"t_end": x.t_end, **ode}) for x in (DISTEMPER, SEASONAL, AGES)}
    work[ROBERTSON.name] = (
        ROBERTSON.model,
        ROBERTSON.samples,
        {"t_end": ROBERTSON.t_end, "method": "rosenbrock"},
    )
    work["Fractional model"] = (caputo.MODEL, caputo.SAMPLES, {"t_end": 500, "step": 0.05, "method": "gl"})
    flops = {}
    for name, (model, samples, options) in work.items():
        outputs = [f"final({state})" for state in model.states]
        calls[name] = functools.partial(
            se.evaluate, model, samples[: 1024 if quick else None], outputs, **options
        )
        flops[name] = _flops_of_a_step(model, outputs, options)
    timings = race(calls, rounds=15)
    limit = 4 * _CHAINS * _TURNS * _SAMPLES / np.array(timings["peak"].seconds)
    rows = _threads(peak, 4096 if quick else len(DISTEMPER.samples))
    for name in work:
        rate = flops[name] * timings[name].result["steps"].sum() / np.array(timings[name].seconds)
        achieved, possible = (f"{np.median(x) / 1e9:.0f} GFLOP/s" for x in (rate, limit))
        rows.append(
            Row(
                work=f"Arithmetic: {name}",
                peer="FMA peak",
                ours=achieved,
                theirs=possible,
                ratios=tuple(rate / limit),
            )
        )
    return rows
