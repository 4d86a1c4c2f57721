"""The Hopf point of the Allee model under uncertainty, against AUTO through xpplab.

AUTO is handed the exact interior equilibrium and follows that one branch. Our sweep is handed nothing: it
finds the equilibria of each sample and follows all their branches.
"""

import numpy as np
import pandas as pd

import sweep_engine as se
from benchmarks.harness import Row, race, speed_row

_LOW, _HIGH = -0.6, -0.2
_ODE = """
x' = x*(1 - x)*(x + beta) - alpha*x^2*y/(gamma + x^2)
y' = delta*x^2*y/(gamma + x^2) - sigma*y
par beta=-0.2, alpha=0.5, gamma=0.4, delta=0.36, sigma=0.2
done
"""


def _samples(count: int) -> pd.DataFrame:
    centres = pd.Series({"alpha": 0.5, "gamma": 0.4, "delta": 0.36, "sigma": 0.2})
    factors = np.random.default_rng(0).uniform(0.97, 1.03, (count, len(centres)))
    return pd.DataFrame(factors, columns=centres.index) * centres


def _prey(samples: pd.DataFrame) -> pd.Series:
    return np.sqrt(samples["sigma"] * samples["gamma"] / (samples["delta"] - samples["sigma"]))


def _exact(samples: pd.DataFrame) -> np.ndarray:
    """The trace vanishes where the prey's nullcline (1 - x)(x + beta)(gamma + x^2)/x is level."""
    x = _prey(samples)
    return (-x - 1 / (2 * x / (samples["gamma"] + x**2) - 1 / x - 1 / (1 - x))).to_numpy()


def measure(quick: bool) -> list[Row]:
    import xpplab

    samples = _samples(1000 if quick else 10_000)
    few, model = samples[: 20 if quick else 200], se.load_model("allee-predator-prey")
    x = _prey(few)
    starts = few.assign(x=x, y=(1 - x) * (x + _HIGH) * (few["gamma"] + x**2) / (few["alpha"] * x))

    def ours() -> np.ndarray:
        return se.evaluate(model, samples, {"hopf": f"hopf(beta, {_LOW}, {_HIGH})"})["hopf"].to_numpy()

    with xpplab.Model.from_text(_ODE) as peer:
        peer.auto.set(ds=-0.02, dsmax=0.1, parmin=_LOW, parmax=_HIGH + 0.01, epsl=1e-8, epsu=1e-8, epss=1e-8)

        def auto(start: dict[str, float]) -> float:
            peer.auto.reset()
            peer.set(beta=_HIGH, **start)
            return peer.auto.equilibria("beta", from_equilibrium=False).first("HB").value

        timings = race(
            {"ours": ours, "theirs": lambda: np.array([auto(start) for start in starts.to_dict("records")])},
            2 if quick else 5,
        )
    errors = (
        abs(timings["ours"].result - _exact(samples)).max(),
        abs(timings["theirs"].result - _exact(few)).max(),
    )
    np.testing.assert_array_less(errors, (1e-8, 1e-5))
    sides = (timings["ours"], len(samples)), (timings["theirs"], len(few))
    work = f"Hopf point of the Allee model, {len(samples):,} samples"
    return [speed_row(work, "AUTO (xpplab)", *sides, target=40, errors=errors)]
