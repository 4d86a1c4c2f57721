"""Asks one question of a model in equal forms, and compares the answers. It needs no true values.

`form.py` holds a model with its samples and outputs, `questions.py` makes such forms from a case,
and `rules.py` rewrites them. `answers.py` calls the product, and `comparison.py` judges what it gives.
To look into one rewriting:

    original = pose(load_case("lockdown", "ode"), "values", samples=4)
    form = rewritten(original, "time_unit")
    print(form.model().equations, compare(original, form).values)
"""

from benchmarks.corpus.rewritings.comparison import compare
from benchmarks.corpus.rewritings.questions import QUESTIONS, pose
from benchmarks.corpus.rewritings.rules import REWRITINGS, rewritten

__all__ = ["QUESTIONS", "REWRITINGS", "compare", "pose", "rewritten"]
