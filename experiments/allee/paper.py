"""A predator and a prey with an Allee effect: phase portraits, and the Hopf bifurcation with its cycles."""

from pathlib import Path

import sweep_engine as se
from experiments.notebook import Notebook, equilibrium_table, nearest

TITLE = "A predator-prey model with an Allee effect"
CITATION = (
    "Liu, Ye, Wei, Ma, Ye: Dynamic study of a predator-prey model with weak Allee effect and Holling "
    "type-III functional response. Dynamic Systems and Applications 27(4), 2018."
)
HERE = Path(__file__).parent
MODEL = se.load_model("allee-predator-prey")
HARSH = MODEL.with_values(sigma=0.4)
ORIGIN = {"x": 0, "y": 0}


def portraits(book: Notebook) -> None:
    whole, near = {"x": (0, 1.3), "y": (0, 1.2)}, {"x": (0, 0.5), "y": (0, 1.6)}
    for name, model, limits, caption in (
        ("prey-alone", HARSH, whole, "Fig. 1: at sigma = 0.4 the predator dies out."),
        ("origin", HARSH, near, "Fig. 2: the same, beside the saddle. The window is our choice."),
        ("coexistence", MODEL, whole, "Fig. 3: at sigma = 0.2 both species persist."),
    ):
        book.figure(name, se.plot.phase_portrait(model, t_end=300, limits=limits), caption)

    harsh, found = se.equilibria(HARSH), se.equilibria(MODEL)
    prey, origin = nearest(harsh, {"x": 1, "y": 0}), nearest(harsh, ORIGIN)
    statement, stated = "Figs. 1 and 2: at sigma = 0.4 this state is stable:", {"x": "1", "y": "0"}
    book.claim(
        "prey-alone", statement, {**prey.state, "stable": prey.stable}, stated=stated, holds=prey.stable
    )
    book.claim(
        "origin", "The origin is a saddle there.", {"kind": origin.kind}, holds=origin.kind == "saddle"
    )
    inner = max(found, key=lambda point: point.state["y"])
    statement = "Fig. 3: at sigma = 0.2 the interior equilibrium is stable."
    book.claim("coexistence", statement, {**inner.state, "stable": inner.stable}, holds=inner.stable)
    book.table("equilibria", equilibrium_table(found), "The equilibria at sigma = 0.2.")


def hopf(book: Notebook) -> None:
    simulated = book.run("cycles", HERE / "cycles.toml").samples
    diagram = se.bifurcate(MODEL, "beta", -0.5, -0.25, cycles=True, at=simulated["beta"])
    branches, portrait = se.plot.panels(1, 2, height=3.2)
    se.plot.bifurcation(diagram, "x", ax=branches)
    strong = MODEL.with_values({"x(0)": 0.7, "y(0)": 0.23}, beta=-0.42)
    se.plot.phase_portrait(strong, t_end=600, limits={"x": (0, 1.1), "y": (0, 0.4)}, starts=8, ax=portrait)
    book.figure("hopf", branches, "Fig. 4: the Hopf diagram in beta. Right: the cycle at beta = -0.42.")
    cycles = diagram.cycles.rename(columns={"value": "beta"})[["beta", "period", "min_x", "max_x", "stable"]]
    table = cycles.merge(simulated[["beta", "simulated_min_x", "simulated_max_x"]])
    book.table("cycles", table, "The cycle by continuation, and by simulation.")
    book.table("ends", diagram.ends, "Where each branch ends, and why.")

    point = diagram.points.query("kind == 'hopf'").iloc[0]
    book.claim(
        "hopf-exists",
        "Fig. 4: a Hopf bifurcation in beta gives rise to cycles.",
        {"frequency": point["frequency"], "l1": point["l1"], "kind": point["verdict"]},
        holds=len(cycles) > 0,
    )
    for key, statement, printed, reason in (
        (
            "hopf",
            "The Hopf point lies at",
            "-0.3",
            "unexplained. The trace of the Jacobian is not zero there.",
        ),
        (
            "formula",
            "Its formula for that point gives",
            "-0.1511",
            "the formula is not the zero of the trace.",
        ),
    ):
        book.claim(key, statement, {"beta": point["value"]}, stated={"beta": printed}, reason=reason)
    found = se.equilibria(MODEL.with_values(beta=point["value"]))
    origin = nearest(found, ORIGIN)
    book.claim(
        "weak",
        "The Allee effect is weak, also at the Hopf point.",
        {"origin stable": origin.stable, "equilibria": len(found)},
        holds=not origin.stable,
        reason="for beta < 0 the prey dies out below the threshold -beta, which is a strong Allee effect.",
    )


def reproduce(book: Notebook) -> None:
    portraits(book)
    hopf(book)
