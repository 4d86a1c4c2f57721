"""A Caputo eco-epidemic model: four scenarios, and the order alpha* at which stability is lost."""

import dataclasses
import itertools
from pathlib import Path

import numpy as np
import pandas as pd

import sweep_engine as se
from experiments.notebook import Notebook, equilibrium_table, nearest, title

TITLE = "A fractional eco-epidemic model"
CITATION = (
    "Nugraheni, Suryanto, Trisilowati: Dynamics of a fractional order eco-epidemiological model. "
    "Journal of Tropical Life Science 7(3), 2017."
)
HERE = Path(__file__).parent
MODEL = se.load_model("fractional-eco-epidemic")
SCENARIOS = {
    1: MODEL.with_values(mu=1.8),
    2: MODEL,
    3: MODEL.with_values(m=0.1),
    4: MODEL.with_values(alpha2=1.5, alpha=0.65),
}
# The paper's scheme. It gives no step; ours is short enough to keep the scheme's threshold close to alpha*.
SOLVE = {"method": "gl", "step": 0.01}
STEPS = (0.1, 0.05, 0.01)


def _path(scenario: int, alpha: float, t_end: float) -> pd.DataFrame:
    return se.simulate(SCENARIOS[scenario].with_values(alpha=alpha), t_end, **SOLVE).assign(alpha=alpha)


def _point(*printed: str) -> dict[str, str]:
    return dict(zip(MODEL.states, printed))


def stability_table(book: Notebook) -> None:
    parts = []
    for number, model in SCENARIOS.items():
        found = se.equilibria(model)
        table = equilibrium_table(found).assign(alpha_star=[x.alpha_star for x in found])
        parts.append(pd.DataFrame({"scenario": number, "alpha": model.parameters["alpha"], **table}))
    caption = "Every equilibrium of each scenario. It is stable where the order alpha is below alpha_star."
    book.table("equilibria", pd.concat(parts), caption)


def prey_alone(book: Notebook) -> None:
    stated = _point("10", "0", "0")
    point = nearest(se.equilibria(SCENARIOS[1]), stated)
    statement = "Scenario 1: at every order, the stable equilibrium is"
    computed = {**point.state, "alpha*": point.alpha_star}
    book.claim("scenario-1", statement, computed, stated=stated, holds=point.alpha_star > 1)
    paths = {alpha: _path(1, alpha, 50) for alpha in (0.6, 0.7, 0.8, 0.9)}
    axes = se.plot.panels(1, 3, height=2.3)
    for ax, state in zip(axes, MODEL.states):
        se.plot.curves(pd.concat(paths.values()), "t", state, by="alpha", ax=ax)
    book.figure("scenario-1", axes[0], "Fig. 1: scenario 1 (mu = 1.8), at four orders.")
    gaps = {
        f"distance at t = 50, alpha {alpha}": np.linalg.norm(
            path.iloc[-1][list(stated)] - pd.Series(point.state)
        )
        for alpha, path in paths.items()
    }
    falling = all(np.diff(list(gaps.values())) < 0)
    book.claim("faster", "Fig. 1: convergence is faster as the order grows.", gaps, holds=falling)


def _loss_of_stability(book: Notebook, scenario: int, stated: dict[str, str], alpha_star: str) -> None:
    """Figs. 2 to 5: each scenario on both sides of its alpha*."""
    point, figures = nearest(se.equilibria(SCENARIOS[scenario]), stated), (2 * scenario - 2, 2 * scenario - 1)
    book.claim(
        f"scenario-{scenario}",
        f"Scenario {scenario}: the equilibrium, and the order below which it is stable, are",
        {**point.state, "alpha*": point.alpha_star},
        stated={**stated, "alpha*": alpha_star},
    )
    axes, kept = se.plot.panels(2, 2, height=2.3), {}
    other = "I" if point.state["I"] else "P"
    for row, alpha in enumerate((0.74, 0.84)):
        path = _path(scenario, alpha, 600)
        se.plot.time_series(path[path["t"] <= 300], MODEL.states, ax=axes[2 * row])
        plane = axes[2 * row + 1]
        plane.plot(path["S"][::5], path[other][::5], linewidth=0.5)
        plane.plot(point.state["S"], point.state[other], "ko", markersize=3)
        plane.set(xlabel="S", ylabel=other)
        title(plane, f"α = {alpha}")
        swings = [np.ptp(path["S"][path["t"].between(start, start + 150)]) for start in (150, 450)]
        kept[f"late swing over earlier swing, alpha {alpha}"] = swings[1] / swings[0]
    where = "Figs. {} and {}".format(*figures)
    book.figure(f"scenario-{scenario}", axes[0], f"{where}: scenario {scenario}, below and above alpha*.")
    below, above = kept.values()
    statement = f"{where}: the solution settles at alpha = 0.74, and goes on oscillating at 0.84."
    book.claim(f"oscillation-{scenario}", statement, kept, holds=below < 0.5 and above > 0.9)


def two_species(book: Notebook) -> None:
    _loss_of_stability(book, 2, _point("3.25", "4.05", "0"), "0.76")
    _loss_of_stability(book, 3, _point("2.73", "0", "41.65"), "0.788")


def schemes(book: Notebook) -> None:
    """The paper's scheme is of first order: its phase drifts, but the size of the oscillation is close."""
    outputs, rows = {"least S": "min(S, after=500)", "greatest S": "max(S, after=500)"}, []
    for scenario, method in itertools.product((2, 3), ("gl", "trapezoid")):
        model = SCENARIOS[scenario].with_values(alpha=0.84)
        late = se.evaluate(model, outputs=outputs, t_end=600, **{**SOLVE, "method": method})
        rows.append({"scenario": scenario, "method": method, **late.iloc[0][list(outputs)]})
    caption = (
        "The late oscillation at alpha = 0.84, by the paper's scheme and by one of higher order. The former "
        "drifts in phase, which the warnings below measure."
    )
    book.table("schemes", pd.DataFrame(rows), caption)


def coexistence(book: Notebook) -> None:
    found, stated = se.equilibria(SCENARIOS[4]), _point("5.8", "3.69", "0.37")
    point = nearest(found, stated)
    statement = "Scenario 4: at alpha = 0.65 this interior equilibrium is stable:"
    book.claim("scenario-4", statement, point.state, stated=stated, holds=point.stable)
    book.claim(
        "cubic",
        "Its characteristic cubic has the coefficients and discriminant",
        {**dict(zip(("b1", "b2", "b3"), point.polynomial[1:])), "D": point.discriminant},
        stated={"b1": "0.88", "b2": "0.12", "b3": "0.01", "D": "-0.02"},
    )
    book.claim(
        "count",
        "Scenario 4 has four equilibria.",
        {"equilibria": len(found), "stable": sum(x.stable for x in found)},
        holds=len(found) == 4,
        reason="the paper misses a second interior equilibrium, a saddle. (3.25, 4.05, 0) is stable too.",
    )
    series, branches = se.plot.panels(1, 2)
    se.plot.time_series(_path(4, 0.65, 500), MODEL.states, ax=series)
    series.hlines(list(point.state.values()), 0, 500, color="0.5", linewidth=0.6, linestyle=":")
    diagram = se.bifurcate(SCENARIOS[4].with_values(alpha=1), "alpha2", 1.4, 1.8)
    se.plot.bifurcation(diagram, "P", ax=branches)
    caption = (
        "Fig. 6: scenario 4 (alpha2 = 1.5, alpha = 0.65) nears its equilibrium, dotted, as a power of t. "
        "Right: at order 1, the fold that gives it two interior equilibria."
    )
    book.figure("scenario-4", series, caption)
    book.table(
        "alpha2", diagram.points[["kind", "value", *MODEL.states]], "Special points in alpha2, at order 1."
    )


def onset(book: Notebook) -> None:
    """The explicit scheme has a threshold of its own, which rises to alpha* as the step shrinks."""
    study, parts, rows = se.load_study(HERE / "onset.toml"), [], []
    alpha_star = se.evaluate(MODEL, outputs={"value": "alpha_star(S, I)"})["value"].item()
    for step in STEPS:
        solve, name = {**dict(study.solve), "step": step}, f"{study.name}, at step {step}"
        table = book.run(
            f"onset-{step}", dataclasses.replace(study, solve=solve, name=name), points=36
        ).samples
        k = int(np.argmax(table["growth"] > 0))
        crossing = (
            np.interp(0, table["growth"][k - 1 : k + 1], table["alpha"][k - 1 : k + 1]) if k else np.nan
        )
        rows.append({"step": step, "onset": crossing, "alpha_star": alpha_star})
        parts.append(table[table["alpha"] <= crossing + 0.008].assign(step=step))
    book.table(
        "onset", pd.DataFrame(rows), "The onset of oscillation by simulation, beside alpha* by eigenvalues."
    )

    growth, orders = se.plot.panels(1, 2, height=2.9)
    se.plot.curves(pd.concat(parts), "alpha", "growth", by="step", ax=growth)
    growth.axhline(0, color="0.6", linewidth=0.6)
    growth.axvline(alpha_star, color="black", linewidth=0.8, linestyle=":")
    growth.set_ylabel("Growth rate of a small oscillation")
    simulated = se.orbit_diagram(MODEL, "alpha", 0.6, 0.95, t_end=600, samples=book.size(141, 24), **SOLVE)
    diagram = se.bifurcate(MODEL, "alpha", 0.6, 0.95)
    se.plot.bifurcation(diagram, "I", simulated=simulated, ax=orders)
    caption = (
        "Scenario 2: the onset by simulation at three steps (alpha* is dotted), and the diagram in alpha."
    )
    book.figure("order", growth, caption)


def sensitivity(book: Notebook) -> None:
    plane, bars = se.plot.panels(1, 2, height=2.9)
    grid = book.run("map", HERE / "map.toml", points=31).samples
    se.plot.heat_map(grid, "beta", "mu", "alpha_star", level=0.74, ax=plane)
    table = book.run("prcc", HERE / "prcc.toml", samples=1000).analysis.tables["prcc"]
    se.plot.prcc_bars(table, ax=bars)
    caption = (
        "alpha* of the predator-free equilibrium: a map, and its PRCC at ±4%. It does not depend on the "
        "predator's seven parameters, so a star on one of them is the chance result of many tests."
    )
    book.figure("alpha-star", plane, caption)
    book.table("prcc", table.drop(columns="output"), "PRCC with alpha*.")


def reproduce(book: Notebook) -> None:
    for part in (stability_table, prey_alone, two_species, schemes, coexistence, onset, sensitivity):
        part(book)
