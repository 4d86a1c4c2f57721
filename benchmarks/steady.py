"""R0 and alpha* for every sample of a sweep, against a SciPy loop written by hand for each model."""

import dataclasses
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import linalg, optimize

import sweep_engine as se
from benchmarks.harness import Row, race, speed_row

Parameters = dict[str, float]


def _distemper_r0(p: Parameters) -> float:
    adults, pups = linalg.solve([[p["d"], -p["a"]], [-p["b"], p["a"] + p["d"]]], [p["lambda"], 0])
    F = np.array([[p["alpha1"] * adults, p["alpha2"] * adults], [p["phi2"] * pups, p["phi1"] * pups]])
    V = [
        [p["gamma"] + p["d"] + p["mu1"], -p["beta"]],
        [-p["phi3"], p["beta"] + p["delta"] + p["d"] + p["mu2"]],
    ]
    return abs(linalg.eigvals(F @ linalg.inv(V))).max()


def _alpha_star(p: Parameters) -> float:
    """At the equilibrium without predators. The loop is given one good start; the sweep is given none."""

    def growth(S: complex, I: complex, P: complex = 0) -> list[complex]:
        contact, healthy, sick = (
            p["beta"] / (p["a"] + S),
            p["alpha1"] / (p["e"] + S),
            p["alpha2"] / (p["d"] + I),
        )
        return [
            p["r"] - p["b"] * S - (p["c"] + contact) * I - healthy * P,
            contact * S - sick * P - p["mu"],
            p["c1"] * healthy * S + p["c2"] * sick * I - p["m"],
        ]

    found = optimize.root(lambda x: growth(*x)[:2], [1.0, 3.0], tol=1e-10)
    if abs(found.fun).max() > 1e-9 or found.x.min() <= 0:
        return np.nan
    J = [(x * growth(*x)).imag / 1e-30 for x in np.append(found.x, 0) + 1e-30j * np.eye(3)]
    return abs(np.angle(linalg.eigvals(J))).min() * 2 / np.pi


def _rows(
    work: str, name: str, output: str, one: Callable[[Parameters], float], count: int, target: float
) -> list[Row]:
    model, random = se.load_model(name), np.random.default_rng(0)
    names = [key for key, value in model.parameters.items() if value and key != model.order]
    samples = pd.DataFrame({key: model.parameters[key] * random.uniform(0.75, 1.25, count) for key in names})
    few = samples.head(1000).to_dict("records")
    timings = race(
        {
            "ours": lambda: se.evaluate(model, samples, {"y": output})["y"].to_numpy(),
            "theirs": lambda: np.array([one(p) for p in few]),
        }
    )
    ours, theirs = timings["ours"], timings["theirs"]
    solved = np.flatnonzero(np.isfinite(theirs.result))
    assert len(solved) > len(few) / 2
    np.testing.assert_allclose(ours.result[solved], theirs.result[solved], rtol=0, atol=1e-7)
    beside = speed_row(f"{work}, {count:,} samples", "a SciPy loop", (ours, count), (theirs, len(few)))
    ratios = tuple(count / seconds / target for seconds in ours.seconds)
    return [
        beside,
        dataclasses.replace(beside, peer="a budget", theirs=f"{target:,.0f}/s", ratios=ratios, target=1),
    ]


def measure(quick: bool) -> list[Row]:
    scale = 5 if quick else 1
    return [
        *_rows("R0 of the distemper model", "canine-distemper", "R0", _distemper_r0, 1_000_000 // scale, 2e6),
        *_rows(
            "alpha* of the fractional model",
            "fractional-eco-epidemic",
            "alpha_star(S, I)",
            _alpha_star,
            100_000 // scale,
            1e5,
        ),
    ]
