"""Measures how often `sweep_engine.evaluate` gives a wrong number with the status `ok`.

Each file in `models/` is a model; `case.py` describes the format. To look into one sample:

    case = load_case("measles_ages", "ode")
    rows = case.rows(20)
    truths = load_truths(case, 20)
    table = se.evaluate(case.model(), rows.loc[[7]], case.outputs, t_end=case.t_end)
    print(table, truths.values.loc[7], truths.errors.loc[7])
"""

from benchmarks.corpus.cache import load_truths
from benchmarks.corpus.case import all_cases, load_case
from benchmarks.corpus.scoring import measure

__all__ = ["all_cases", "load_case", "load_truths", "measure"]
