"""Judges steady outputs, for which "there is none" is an answer, and is right or wrong like any other.

A sample's status names only its first cause, so here each output is given a status of its own.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

import sweep_engine as se
from benchmarks.corpus.cache import Truths, steady_problem
from benchmarks.corpus.case import Case
from benchmarks.corpus.steady import NONE, find_steady_truth

_OF_EQUILIBRIA = ("stable_count", "equilibrium", "alpha_star")
# The status by which each output says that there is none.
_NONE_STATUS = {
    "threshold": "no_threshold",
    "equilibrium": "no_equilibrium",
    "alpha_star": "no_equilibrium",
    "hopf": "no_bifurcation",
    "fold": "no_bifurcation",
    "branch_point": "no_bifurcation",
}


def own_statuses(
    table: pd.DataFrame, outputs: dict[str, str], ask_alone: Callable[[str, pd.Index], pd.DataFrame]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The value and the status of each output. "There is none" becomes `NONE`, with the status `ok`.

    A sample's status belongs to its null output. Where it has several, `ask_alone(name, rows)` evaluates
    each again by itself. A sample with no null keeps its status on every output.
    """
    values = table[list(outputs)].astype(float)
    is_null = values.isna()
    nulls = is_null.sum(axis=1)
    statuses = pd.DataFrame(dict.fromkeys(outputs, table["status"].astype(str)))
    for name, text in outputs.items():
        statuses.loc[~is_null[name] & (nulls > 0), name] = "ok"
        unclear = table.index[is_null[name] & (nulls > 1) & (statuses[name] != "ok")]
        if len(unclear):
            # The value stays null: one that appears only when asked for alone was spoiled by another output.
            alone = ask_alone(name, unclear)["status"].astype(str).to_numpy()
            statuses.loc[unclear, name] = np.where(alone == "ok", "spoiled", alone)
        says_none = values[name].isna() & (statuses[name] == _NONE_STATUS.get(text.partition("(")[0]))
        values.loc[says_none, name] = NONE
        statuses.loc[says_none, name] = "ok"
    return values, statuses


def with_second_look(case: Case, rows: pd.DataFrame, values: pd.DataFrame, truths: Truths) -> Truths:
    """Searches again where the product differs on equilibria, with its equilibria as further starts.

    They count only if the truth code's own Newton's method and eigenvalues bear them out.
    """
    names = [name for name, text in case.outputs.items() if text.startswith(_OF_EQUILIBRIA)]
    agrees = np.isclose(values[names], truths.values[names], rtol=1e-4, atol=0) | values[names].isna()
    revised = Truths(truths.values.copy(), truths.errors.copy())
    for row in rows.index[~agrees.all(axis=1)]:
        sample = rows.loc[row].to_dict()
        hints = [point.state for point in se.equilibria(case.model().with_values(**sample))]
        found = find_steady_truth(steady_problem(case), case.fixed | sample, hints)
        revised.values.loc[row], revised.errors.loc[row] = found
    return revised
