"""What is asked of a case: the values of its outputs, or their derivatives."""

import warnings
from dataclasses import replace
from random import Random

import sweep_engine as se
from benchmarks.corpus.case import Case
from benchmarks.corpus.rewritings.form import Form, formula
from sweep_engine.expressions import expression as ex

QUESTIONS = ("values", "derivatives")


def _with_crossing(form: Form) -> Form:
    """Few cases have a test, so this adds one: when does the first output's formula reach half its peak?"""
    x = next(output.args[0] for output in form.outputs.values() if output.op == "max")
    with warnings.catch_warnings(action="ignore", category=se.SweepWarning):
        table = se.evaluate(form.model(), form.samples, {"peak": f"max({ex.to_text(x)})"}, **form.solve)
    return replace(
        form,
        parameters=form.parameters | {"level": 1.0},
        samples=form.samples.assign(level=table["peak"].astype(float).fillna(1) / 2),
        outputs=form.outputs | {"crossing": formula("first_time(x > level)", x=x)},
    )


def pose(case: Case, question: str, samples: int, seed: int = 0) -> Form | None:
    """The original form, or None if the question does not suit the case."""
    form = replace(Form.of(case, case.rows(samples, seed)), question=question)
    if question == "values":
        return form
    if case.kind == "steady":
        return None
    random = Random(f"{seed} {case.name}")
    by = ex.name(random.choice(list(case.ranges)))
    # Derivatives are slow to compile, so only two of the case's outputs join the crossing.
    names = random.sample([name for name, output in form.outputs.items() if output.op != "count"], 2)
    form = _with_crossing(form)
    outputs = {name: form.outputs[name] for name in [*names, "crossing"]}
    derivatives = {f"d_{name}": formula("sensitivity(x, p)", x=x, p=by) for name, x in outputs.items()}
    return replace(form, outputs=outputs | derivatives)
