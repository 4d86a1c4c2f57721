import numpy as np
import pandas as pd
import pytest

from benchmarks.corpus import load_case, load_truths
from benchmarks.corpus.cache import Truths
from benchmarks.corpus.scoring import compare, judge
from benchmarks.corpus.steady import NONE
from benchmarks.corpus.steady_scoring import own_statuses, with_second_look

OUTPUTS = {"x": "threshold(b, 1, 2)", "y": "hopf(b, 1, 2)"}


@pytest.mark.parametrize(
    ("answers", "truths", "verdict"),
    [
        (("no_threshold", 1.5), (NONE, 1.5), "right"),
        (("no_threshold", 1.5), (1.2, 1.5), "wrong"),
        (("no_threshold", 1.6), (NONE, 1.5), "wrong"),
        ((1.2, 1.5), (NONE, 1.5), "wrong"),
        (("no_threshold", "no_bifurcation"), (NONE, NONE), "right"),
        (("no_threshold", "no_convergence"), (NONE, NONE), "flagged"),
        (("no_threshold", "no_convergence"), (NONE, 1.5), "flagged"),
        (("unresolved", "no_bifurcation"), (1.2, 1.5), "wrong"),
        (("unresolved", 1.6), (1.2, 1.5), "wrong"),
        (("no_bifurcation", 1.5), (NONE, 1.5), "flagged"),
        (("no_threshold", 1.5), (np.nan, 1.5), "no truth"),
    ],
)
def test_each_output_is_judged_though_the_status_names_only_the_first_cause(answers, truths, verdict):
    causes = {name: answer for name, answer in zip(OUTPUTS, answers) if isinstance(answer, str)}
    row = {name: np.nan if name in causes else answer for name, answer in zip(OUTPUTS, answers)}
    table = pd.DataFrame([row | {"status": next(iter(causes.values()), "ok")}])
    values, statuses = own_statuses(table, OUTPUTS, lambda name, _: pd.DataFrame({"status": [causes[name]]}))
    known = pd.DataFrame([truths], columns=list(OUTPUTS))
    lines = compare(values, Truths(known, known.mask(known.notna(), 0.0)), 1e-3, statuses)
    assert list(judge(lines)["verdict"]) == [verdict]


@pytest.mark.slow
def test_a_higher_count_of_stable_states_is_checked_and_not_believed(tmp_path):
    case = load_case("leaky_vaccine", "steady")
    truths = load_truths(case, 1, folder=tmp_path)
    lacking = Truths(truths.values.assign(stable=0.0), truths.errors)
    revised = with_second_look(case, case.rows(1), truths.values.assign(stable=9.0), lacking)
    assert revised.values.loc[0, "stable"] == truths.values.loc[0, "stable"]
