"""Measures how often `sweep_engine.evaluate` gives a wrong number with the status `ok`.

Each file in `models/` is a model; `case.py` describes the format. To look into one sample:

    case = load_case("measles_ages", "ode")
    rows = case.rows(20)
    truths = load_truths(case, 20)
    table = se.evaluate(case.model(), rows.loc[[7]], case.outputs, t_end=case.t_end)
    print(table, truths.values.loc[7], truths.errors.loc[7])

In the kind `steady`, an infinite value means "there is none". To see what its truths rest on:

    case = load_case("two_towns", "steady")
    values = case.fixed | case.rows(20).loc[7].to_dict()
    for point in find_equilibria(steady_problem(case), values, effort=10):
        print(point.state, point.stable, point.alpha_star)
    print(find_bifurcations(steady_problem(case), values, "beta1", (0.1, 0.6)))
"""

from benchmarks.corpus.cache import load_truths, steady_problem
from benchmarks.corpus.case import all_cases, load_case
from benchmarks.corpus.scoring import measure
from benchmarks.corpus.steady.branches import find_bifurcations
from benchmarks.corpus.steady.equilibria import find_equilibria

__all__ = [
    "all_cases",
    "find_bifurcations",
    "find_equilibria",
    "load_case",
    "load_truths",
    "measure",
    "steady_problem",
]
