"""An eco-epidemic model with saturated incidence: two subsystems, the full model, R0, and a Hopf point."""

from pathlib import Path

import numpy as np
import pandas as pd

import sweep_engine as se
from experiments.notebook import Notebook, equilibrium_table

TITLE = "An eco-epidemic model with saturated incidence"
CITATION = (
    "Bezabih, Rao, Edesa: Eco-epidemiological model analysis of prey-predator system. Asian Research Journal "
    "of Mathematics 18(9), 2022. It gives no values for the full model, so those are ours."
)
HERE = Path(__file__).parent
MODEL = se.load_model("saturated-eco-epidemic")
SUBSYSTEMS = {
    "w": MODEL.with_values({"x(0)": 10, "w(0)": 15, "y(0)": 0}, r=0.067, k=0.425, beta=0.08, d1=0.6),
    "y": MODEL.with_values(
        {"x(0)": 20, "w(0)": 0, "y(0)": 5}, r=0.146, k=0.199, p1=0.212, s=0.269, q1=0.246, d2=0.775
    ),
}
WITH_PREDATORS = "beta*s*d2*p1*k / (k*(q1 - d2)*(r*p2 + d1*p1) - r*s*d2*p2)"


def subsystems(book: Notebook) -> None:
    axes, rows = se.plot.panels(1, 2), []
    for figure, ax, (other, model) in zip((2, 3), axes, SUBSYSTEMS.items()):
        path = se.simulate(model, 10, rtol=1e-10)
        se.plot.time_series(path, ["x", other], ax=ax)
        rows.append({"figure": figure, **path.iloc[-1]})
        outputs = {"final x": "final(x)", "k": "k", "late swing": "max(x, after=400) - min(x, after=400)"}
        late = se.evaluate(model, outputs=outputs, t_end=500, rtol=1e-10).iloc[0][list(outputs)]
        book.claim(
            f"oscillation-{other}",
            f"Fig. {figure}: the subsystem of x and {other} oscillates.",
            late.to_dict(),
            holds=late["late swing"] > 1e-3 * late["k"],
            reason=f"at the printed values {other} dies out, and x settles at k.",
        )
    caption = "Figs. 2 and 3: without predators, and without disease. The paper swaps their captions."
    book.figure("subsystems", axes[0], caption)
    book.table("subsystems", pd.DataFrame(rows), "The subsystems at t = 10.")


def full_model(book: Notebook) -> None:
    found = se.equilibria(MODEL)
    book.table("equilibria", equilibrium_table(found), "The equilibria of the full model, at our values.")
    ax = se.plot.time_series(se.simulate(MODEL, 300))
    book.figure("full-model", ax, "Fig. 4: the full model, at our values.")
    book.claim(
        "predator-free",
        "The closed form for the predator-free equilibrium gives, at our values,",
        next(x.state for x in found if x.state["w"] and not x.state["y"]),
        stated={"x": "7.725", "w": "0.227"},
        reason="the closed form does not solve the equations.",
    )


def reproduction_number(book: Notebook) -> None:
    run = book.run("prcc", HERE / "prcc.toml", samples=2000)
    samples = run.samples.query("status == 'ok'")
    invaded = samples.eval("k*(q1 - d2) > s*d2")
    formula = samples.eval(WITH_PREDATORS).where(invaded, samples.eval("beta*k/d1"))
    gap = abs(samples["R0"] / formula - 1).max()
    book.claim(
        "r0",
        f"R0 = {WITH_PREDATORS}.",
        {"R0 at our values": se.r0(MODEL).R0, "samples": len(samples), "largest relative difference": gap},
        holds=gap < 1e-9,
    )
    match, bars = se.plot.panels(1, 2)
    se.plot.scatter(samples.assign(formula=formula), "formula", "R0", ax=match)
    match.set(xlabel="R₀ by the closed form", ylabel="R₀ by the next-generation matrix")
    se.plot.prcc_bars(run.analysis.tables["prcc"], ax=bars)
    book.figure("r0", match, "R0 against the closed form, and its PRCC at ±10%.")
    book.table("prcc", run.analysis.tables["prcc"].drop(columns="output"), "PRCC with R0.")


def hopf(book: Notebook) -> None:
    diagram = se.bifurcate(MODEL, "k", 5, 16, cycles=True)
    axes = se.plot.panels(1, 2, height=2.9)
    for ax, state in zip(axes, ("x", "w")):
        se.plot.bifurcation(diagram, state, ax=ax)
    book.figure("hopf", axes[0], "Equilibria and cycles against the carrying capacity k.")
    book.table("points", diagram.points[["kind", "value", *MODEL.states, "verdict"]], "Special points in k.")
    inner = diagram.points.query("kind == 'hopf' and x > 0 and w > 0 and y > 0")["value"]
    book.claim(
        "global-stability",
        "The interior equilibrium is always globally stable.",
        {"Hopf point in k": inner.min() if len(inner) else np.nan},
        holds=inner.empty,
        reason="it loses even its local stability, at a Hopf point.",
    )


def reproduce(book: Notebook) -> None:
    for part in (subsystems, full_model, reproduction_number, hopf):
        part(book)
