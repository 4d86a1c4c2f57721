"""What is asked of a case: R0, the values of its outputs, their derivatives, an orbit diagram or a fit.

An output that is the bare name of a parameter marks one that a diagram varies or a fit estimates.
"""

from dataclasses import replace
from random import Random

import numpy as np
import pandas as pd

from benchmarks.corpus.case import Case
from benchmarks.corpus.rewritings.answers import NOISE, of_outputs
from benchmarks.corpus.rewritings.form import Form, formula
from sweep_engine.expressions import expression as ex

_DATA_POINTS = 12


def _peaked(form: Form) -> ex.Expr:
    """The first formula whose maximum is an output."""
    return next(output.args[0] for output in form.outputs.values() if output.op == "max")


def _r0(form: Form) -> Form | None:
    """A model with imported cases has no R0."""
    form = replace(form, question="r0", outputs={"R0": ex.name("R0")}, solve={})
    return form if of_outputs(form).values["R0"].notna().any() else None


def _derivatives(form: Form, random: Random) -> Form:
    """They are slow to compile, so only two outputs are kept. Few cases have a test, so one is added."""
    by = ex.name(random.choice(list(form.samples)))
    names = random.sample([name for name, output in form.outputs.items() if output.op != "count"], 2)
    outputs = {name: form.outputs[name] for name in names}
    outputs["crossing"] = formula("first_time(x > level)", x=_peaked(form))
    peaks = of_outputs(replace(form, outputs={"peak": formula("max(x)", x=_peaked(form))})).values["peak"]
    derivatives = {f"d_{name}": formula("sensitivity(x, p)", x=x, p=by) for name, x in outputs.items()}
    return replace(
        form,
        question="derivatives",
        parameters=form.parameters | {"level": 1.0},
        samples=form.samples.assign(level=peaks.fillna(1) / 2),
        outputs=outputs | derivatives,
    )


def _orbits(form: Form, random: Random) -> Form:
    """The extremes of one state in the second half of the time, as one parameter varies."""
    varied = random.choice(list(form.samples))
    middle = form.parameters[varied]
    state = ex.name(random.choice(form.infected or list(form.rates)))
    orbit = formula("max(x, after=half)", x=state, half=form.solve["t_end"] / 2)
    return replace(
        form,
        question="orbits",
        samples=pd.DataFrame({varied: np.linspace(0.9 * middle, middle, max(len(form.samples), 2))}),
        outputs={"varied": ex.name(varied), "orbit": orbit},
    )


def _fit(form: Form, random: Random) -> Form:
    """One parameter is fitted to noisy data that the model made, over the first tenth of its time."""
    free = random.choice(list(form.samples))
    times = np.linspace(0, form.solve["t_end"] / 10, _DATA_POINTS + 1)[1:].tolist()
    seen = {f"seen_{k}": formula("at(x, time)", x=_peaked(form), time=time) for k, time in enumerate(times)}
    form = replace(form, samples=pd.DataFrame(index=[0]), outputs=seen, solve={"t_end": times[-1]})
    exact = of_outputs(form).values.iloc[0].to_dict()
    data = {name: value * random.lognormvariate(0, NOISE) for name, value in exact.items()}
    return replace(form, question="fit", outputs=seen | {"free": ex.name(free)}, data=data)


_OVER_TIME = {"derivatives": _derivatives, "orbits": _orbits, "fit": _fit}
QUESTIONS = ("r0", "values", *_OVER_TIME)


def pose(case: Case, question: str, samples: int, seed: int = 0) -> Form | None:
    """The original form, or None if the question does not suit the case."""
    form = Form.of(case, case.rows(samples, seed))
    if question == "values":
        return form
    if question == "r0":
        return _r0(form) if case.infected and case.kind in ("ode", "steady") else None
    return None if case.kind == "steady" else _OVER_TIME[question](form, Random(f"{seed} {case.name}"))
