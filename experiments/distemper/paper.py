"""Canine distemper in wild dogs: R0, its sensitivity, the transcritical bifurcation, and two controls."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd

import sweep_engine as se
from experiments.notebook import Notebook, agrees, nearest, title

TITLE = "Canine distemper in wild dogs"
CITATION = (
    "Reja, Ghosh, Ghosh, Paul, Bhattacharya: Investigation and control strategy for canine distemper disease "
    "on endangered wild dog species. Preprint, 2024."
)
HERE = Path(__file__).parent
MODEL = se.load_model("canine-distemper")
MILD = MODEL.with_values(alpha2=0.0009)
INFECTED = ["A_I", "P_I"]


def steady_states(book: Notebook) -> None:
    result, mild = se.r0(MODEL), se.r0(MILD)
    book.claim("r0", "The basic reproduction number is", {"R0": result.R0}, stated={"R0": "1.3979"})
    book.claim("r0-mild", "At alpha2 = 0.0009 it is", {"R0": mild.R0}, stated={"R0": "0.8555"})
    stated = {"A_S": "61.03", "P_S": "80.51"}
    book.claim("disease-free", "The disease-free state is", result.disease_free, stated=stated)
    stated = dict(zip(MODEL.states, ("46.02", "54.78", "6.93", "1.87", "3.59")))
    endemic = nearest(se.equilibria(MODEL), stated)
    book.claim("endemic", "The stable endemic state is", endemic.state, stated=stated, holds=endemic.stable)
    table = pd.DataFrame(result.elasticities.items(), columns=["parameter", "elasticity"])
    book.table(
        "elasticities", table.sort_values("elasticity", key=abs, ascending=False), "Elasticities of R0."
    )


def sensitivity(book: Notebook) -> None:
    runs = {"25%, small": book.run("prcc", HERE / "prcc.toml")}
    for spread, samples, quick in (
        ("25%", 1_000_000, 100_000),
        ("10%", 200_000, 20_000),
        ("50%", 200_000, 40_000),
    ):
        study = se.r0_study(MODEL, spread=spread, samples=samples, seed=1)
        study = dataclasses.replace(study, name=f"Canine distemper: PRCC on R0 at ±{spread}")
        runs[spread] = book.run(f"prcc-{spread[:-1]}", study, samples=quick)
    tables = {key: run.analysis.tables["prcc"] for key, run in runs.items()}
    axes = se.plot.panels(2, 2, height=3.1)
    for ax, (key, run) in zip(axes, runs.items()):
        title(se.plot.prcc_bars(tables[key], ax=ax), f"±{key[:3]}, {run.size:,} samples")
    book.figure(
        "prcc", axes[0], "Fig. 3: PRCC with R0, at two sizes and three widths. A star marks p < 0.05."
    )
    wide = pd.DataFrame({key: table.set_index("parameter")["prcc"] for key, table in tables.items()})
    wide = wide.sort_values("25%", key=abs, ascending=False)
    book.table("prcc", wide.reset_index(), "PRCC with R0, by the width of the ranges.")

    first = {key: list(column.abs().nlargest(3).index) for key, column in wide.items()}
    book.claim(
        "prcc-order",
        "Fig. 3: the three strongest parameters are phi1, b and alpha1.",
        {f"strongest at {key}": ", ".join(names) for key, names in first.items()},
        holds=any(set(names) == {"phi1", "b", "alpha1"} for names in first.values()),
        reason="unexplained. The paper gives no ranges, and none was tuned to match it.",
    )
    lacking = runs["50%"].status.get("no_disease_free", 0)
    book.claim(
        "always-feasible",
        "The disease-free state is always feasible.",
        {"percent of samples without it, at ±50%": 100 * lacking / runs["50%"].size},
        holds=not lacking,
        reason="it needs d (a + d) > a b. Otherwise the healthy population grows without bound.",
    )


def time_series(book: Notebook) -> None:
    axes, left = se.plot.panels(1, 2), {}
    for ax, model in zip(axes, (MILD, MODEL)):
        path, alpha2 = se.simulate(model, 5000, save=5001), model.parameters["alpha2"]
        se.plot.time_series(path[path["t"] <= 1000], ax=ax)
        ax.set(yscale="log", ylim=(1e-2, 1e4), xlabel=f"Days, at α₂ = {alpha2:g}", ylabel="Dogs")
        left[f"infected on day 5000 at alpha2 = {alpha2:g}"] = path[INFECTED].iloc[-1].sum()
    book.figure("time-series", axes[0], "Fig. 4: the disease dies out below R0 = 1, and persists above it.")
    mild, severe = left.values()
    statement = "Fig. 4: the disease dies out at alpha2 = 0.0009 and persists at 0.003."
    book.claim("time-series", statement, left, holds=mild < 1e-3 and severe > 1)


def transcritical(book: Notebook) -> None:
    diagram = se.bifurcate(MODEL, "alpha2", 1e-5, 5e-3).with_r0()
    axes = se.plot.panels(1, 2)
    for ax, state in zip(axes, INFECTED):
        se.plot.bifurcation(diagram, state, r0=True, ax=ax)
    book.figure("transcritical", axes[0], "Fig. 5: equilibria against R0, for alpha2 from 1e-5 to 5e-3.")
    point = diagram.points.query("kind == 'branch_point'").iloc[0]
    book.claim(
        "transcritical",
        "Fig. 5: the endemic state branches off forwards at",
        {"R0": point["R0"], "alpha2": point["value"], "direction": point["verdict"]},
        stated={"R0": "1.0000"},
        holds=point["verdict"] == "forward",
    )


def convergence(book: Notebook) -> None:
    low, high = [10, 10, 1, 0.5, 0], [100, 100, 20, 6, 10]
    starts = pd.DataFrame(np.random.default_rng(1).uniform(low, high, (20, 5)), columns=MODEL.states)
    axes = se.plot.panels(1, 2, height=3.2, projection="3d")
    for ax, first in zip(axes, ("A_S", "P_S")):
        se.plot.phase_portrait(MODEL, [first, *INFECTED], starts=starts, t_end=2000, ax=ax)
    book.figure(
        "convergence", axes[0], "Fig. 6: twenty starts, which are ours, converge on the endemic state."
    )
    outputs = {state: f"final({state})" for state in MODEL.states}
    ends = se.evaluate(MODEL, starts.add_suffix("(0)"), outputs, t_end=10_000, rtol=1e-9)
    endemic = max(se.equilibria(MODEL), key=lambda x: x.state["A_I"]).state
    gap = abs(ends[list(endemic)] - pd.Series(endemic)).to_numpy().max()
    statement = "Fig. 6: solutions from many starts converge on the endemic state."
    book.claim("convergence", statement, {"largest distance on day 10,000": gap}, holds=gap < 1e-4)


def isolation(book: Notebook) -> None:
    axes = se.plot.panels(2, 3, height=2.3)
    for column, (label, names) in enumerate(
        {"ξ₁": ["xi1"], "ξ₂": ["xi2"], "ξ₁ = ξ₂": ["xi1", "xi2"]}.items()
    ):
        paths = pd.concat(
            se.simulate(MODEL.with_values(dict.fromkeys(names, rate)), 50).assign(**{label: rate})
            for rate in (0, 0.01, 0.05, 0.1)
        )
        for ax, state in zip(axes[column::3], INFECTED):
            se.plot.curves(paths, "t", state, by=label, ax=ax).set_xlabel("Days")
        axes[column + 3].get_legend().remove()
    book.figure(
        "isolation", axes[0], "Fig. 7: infected adults and pups, when adults, pups or both are isolated."
    )

    table = pd.read_csv(HERE / "table4.csv")
    cases = book.run("cases", HERE / "cases.toml").samples[["adults", "pups"]]
    table = table.join(100 * (1 - cases / cases.iloc[0])).iloc[1:]
    columns = ["xi1", "xi2", "paper_adults", "adults", "paper_pups", "pups"]
    book.table("table4", table[columns], "Table 4: the reduction of cases over 50 days, in percent.")
    least = table[["adults", "pups"]].to_numpy().min()
    book.claim("isolation", "Fig. 7: isolation lowers cases.", {"least reduction, %": least}, holds=least > 0)
    for group in ("adults", "pups"):
        printed, computed = table[f"paper_{group}"], table[group]
        same = sum(agrees(f"{a:.2f}", b) for a, b in zip(printed, computed))
        book.claim(
            f"table4-{group}",
            f"Table 4: the ten reductions of cases among {group}.",
            {"rows that agree": same, "largest gap, in points": abs(printed - computed).max()},
            holds=same == len(table),
        )


def control(book: Notebook) -> None:
    axes = se.plot.panels(1, 2, height=2.9)
    for ax, name in zip(axes, ("isolation", "births")):
        run = book.run(name, HERE / f"{name}.toml", points=41)
        se.plot.heat_map(run.samples, *run.inputs, "R0", level=1, ax=ax)
    book.figure("control", axes[0], "R0 under isolation, and under birth control with reintroduction.")
    together = dataclasses.replace(MODEL, equations=MODEL.equations.replace("xi2", "xi1"))
    rows = [(name, se.threshold(MODEL, name, 0, 0.1)) for name in ("xi1", "xi2", "b")]
    rows.append(("xi1 = xi2", se.threshold(together, "xi1", 0, 0.1)))
    book.table("thresholds", pd.DataFrame(rows, columns=["control", "value"]), "Where R0 = 1.")

    slopes = se.r0(MODEL).elasticities
    statement = "Lowering the birth rate b helps to control the disease."
    book.claim("births", statement, {"elasticity of R0 in b": slopes["b"]}, holds=slopes["b"] > 0)
    book.claim(
        "reintroduction",
        "Raising the reintroduction rate lambda is part of that control.",
        {"elasticity of R0 in lambda": slopes["lambda"]},
        holds=slopes["lambda"] <= 0,
        reason="R0 is proportional to lambda, so reintroduction by itself works against control.",
    )


def reproduce(book: Notebook) -> None:
    for part in (steady_states, sensitivity, time_series, transcritical, convergence, isolation, control):
        part(book)
