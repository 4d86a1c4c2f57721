"""The fractional model against the direct Grunwald-Letnikov sum and pycaputo, and its cost as steps grow."""

import subprocess
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import sweep_engine as se
from benchmarks.contenders import CORES, on_threads
from benchmarks.harness import Row, race, speed_row

MODEL = se.load_model("fractional-eco-epidemic")
OUTPUTS = ["final(S)", "final(I)", "final(P)"]
STEP, STEPS, START = 0.05, 10_000, np.array([5.0, 3.0, 1.0])
SAMPLES = pd.DataFrame(
    np.random.default_rng(0).uniform([0.6, 1.2], [0.95, 1.4], (4096, 2)), columns=["alpha", "mu"]
)
SAMPLES.iloc[0] = 0.7, 1.3  # it settles, so two first-order rules cannot drift apart in phase
_PEAK = """
import re, sys
from pathlib import Path
import sweep_engine as se
samples, t_end = {"alpha": [0.7] * 64}, int(sys.argv[1]) / 20
se.evaluate("fractional-eco-epidemic", samples, "final(S)", t_end=t_end, step=0.05, method="gl")
print(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
"""


def ours(count: int, steps: int = STEPS, **options: Any) -> np.ndarray:
    table = se.evaluate(
        MODEL, SAMPLES[:count], OUTPUTS, t_end=STEP * steps, step=STEP, method="gl", **options
    )
    return table[OUTPUTS].to_numpy()


def _rates(y: Any, mu: Any) -> list[Any]:
    S, I, P = y
    infection, healthy, sick = 1.5 * S * I / (0.5 + S), 0.3 * S * P / (3 + S), 0.1 * I * P / (3 + I)
    growth = S * (3 - 0.3 * S) - 0.1 * S * I
    return [growth - infection - healthy, infection - sick - mu * I, 0.7 * healthy + 0.8 * sick - 0.8 * P]


def _direct() -> Callable[[int], np.ndarray]:
    """y[n + 1] = y[0] + h^a sum(w[j] f[n - j]), as a scan under vmap with one product a step."""
    import jax
    import jax.numpy as jnp

    def solve(p: Any) -> Any:
        lags = jnp.arange(1, STEPS)
        backwards = jnp.concatenate(
            [jnp.cumprod((lags - 1 + p[0]) / lags)[::-1], jnp.ones(1), jnp.zeros(STEPS)]
        )

        def step(carry: Any, n: Any) -> Any:
            history = carry[1].at[n].set(jnp.stack(_rates(carry[0], p[1])))
            weights = jax.lax.dynamic_slice(backwards, [STEPS - 1 - n], [STEPS])
            return (START + STEP ** p[0] * (weights @ history), history), None

        return jax.lax.scan(step, (START, jnp.zeros((STEPS, 3))), jnp.arange(STEPS))[0][0]

    program = jax.jit(jax.vmap(solve))

    def block(rows: np.ndarray) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(program(rows))

    return lambda count: on_threads([block] * CORES, SAMPLES[:count].to_numpy())


def _pycaputo() -> np.ndarray:
    from pycaputo.controller import make_fixed_controller
    from pycaputo.derivatives import CaputoDerivative
    from pycaputo.fode.caputo import ForwardEuler
    from pycaputo.stepping import evolve

    alpha, mu = SAMPLES.iloc[0]
    method = ForwardEuler(
        ds=(CaputoDerivative(alpha),) * 3,
        control=make_fixed_controller(STEP, tstart=0.0, nsteps=STEPS),
        source=lambda t, y: np.array(_rates(y, mu)),
        y0=(START,),
    )
    return np.array([event.y for event in evolve(method, dtinit=STEP)][-1])


def _growth(steps: int) -> list[Row]:
    short, long = race({str(n): lambda n=n: ours(64, n) for n in (steps // 10, steps)}, rounds=3).values()
    # Twice each, so that the kernel comes from the disk cache and the compiler's memory is not counted.
    command, counts = [sys.executable, "-W", "ignore", "-c", _PEAK], (steps // 10, steps)
    peaks = [min(int(subprocess.check_output([*command, str(n)])) for _ in range(2)) / 1024 for n in counts]
    work, peer = f"fractional model, {steps:,} steps", f"{steps // 10:,} steps"
    ratios = tuple(b / a for a, b in zip(short.seconds, long.seconds))
    times, sizes = [f"{x.median:.3g} s" for x in (long, short)], [f"{x:.0f} MB" for x in peaks[::-1]]
    common: dict[str, Any] = {"peer": peer, "at_most": True}
    return [
        Row(work=f"Time of the {work}", ours=times[0], theirs=times[1], ratios=ratios, target=15, **common),
        Row(
            work=f"Memory of the {work}",
            ours=sizes[0],
            theirs=sizes[1],
            ratios=(peaks[1] / peaks[0],),
            target=1.05,
            **common,
        ),
    ]


def measure(quick: bool) -> list[Row]:
    warnings.simplefilter("ignore", se.SweepWarning)  # the step is the paper's, and is coarse
    count, few, direct = 256 if quick else len(SAMPLES), 2 * CORES, _direct()
    calls = {
        "ours": lambda: ours(count),
        "direct": lambda: direct(few),
        "one core": lambda: ours(count, threads=1),
        "pycaputo": _pycaputo,
    }
    t = race(calls, rounds=1 if quick else 5)
    np.testing.assert_allclose(t["ours"].result[:few], t["direct"].result, rtol=1e-6)
    np.testing.assert_allclose(t["pycaputo"].result, t["ours"].result[0], rtol=1e-3)
    work = f"Fractional model, {STEPS:,} steps"
    return [
        speed_row(work, "direct GL scan under vmap", (t["ours"], count), (t["direct"], few), target=3500),
        speed_row(f"{work}, one core", "pycaputo", (t["one core"], count), (t["pycaputo"], 1), target=10_000),
        *_growth(100_000 if quick else 1_000_000),
    ]
