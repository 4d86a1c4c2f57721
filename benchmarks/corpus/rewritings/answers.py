"""Puts a form's question to the product, and gives the answers in the original's units."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import sweep_engine as se
from benchmarks.corpus.rewritings.form import Form
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate

NOISE = 0.1  # of the logarithms of a fit's data
# These statuses say "there is none", which is an answer like any other. Its value here is infinity.
_NONE = ("never", "no_threshold", "no_equilibrium", "no_bifurcation")


@dataclass(frozen=True)
class Answers:
    """Each table has a row for each sample, and a column for each output."""

    values: pd.DataFrame
    flags: pd.DataFrame  # a status, a warning or a refusal; or else empty


class Call(NamedTuple):
    """A call of the product, as text that a user can run. It reads the model from the name `model`."""

    form: Form
    text: str

    def script(self) -> str:
        fields = [f"    {key}={value!r}," for key, value in self.form.fields().items()]
        return "\n".join(["model = se.Model(", *fields, ")", f"print({self.text})"])

    def run(self) -> tuple[Any, list[str]]:
        """The result and its warnings, or None and the refusal."""
        try:
            with warnings.catch_warnings(record=True, action="always", category=se.SweepWarning) as caught:
                result = eval(self.text, {"se": se, "pd": pd, "model": self.form.model()})
        except se.SweepError as refusal:
            return None, [f"refused: {refusal}"]
        return result, [str(warning.message) for warning in caught if warning.category is se.SweepWarning]


def _time(node: ex.Expr) -> float:
    return float(evaluate([node], {})[0])


def _fit_text(form: Form) -> str:
    """Each free input may be up to twice or half what made the data."""
    terms = [form.outputs[name] for name in form.data]
    free = [output.value for output in form.outputs.values() if output.op == "name"]
    data = {
        "time": [_time(term.args[1]) for term in terms],
        "seen": [value / form.factors.get(name, 1) for name, value in form.data.items()],
    }
    study = {
        "vary": {name: [form.parameters[name] / 2, form.parameters[name] * 2] for name in free},
        "observe": {"seen": {"output": ex.to_text(terms[0].args[0]), "noise": "lognormal", "sd": NOISE}},
        "solve": form.solve,
    }
    table = f"dict(file=pd.DataFrame({data}), time='time')"
    return f"se.fit(se.Study(model=model, data={table}, **{study}), draws=0).estimates"


def _orbits_text(form: Form) -> str:
    varied = form.outputs["varied"].value
    span = form.samples[varied].tolist()
    options = form.solve | {"samples": len(span), "after": _time(form.outputs["orbit"].args[1].args[0])}
    return f"se.orbit_diagram(model, {varied!r}, {span[0]}, {span[-1]}, **{options})"


def call_of(form: Form) -> Call:
    if form.question == "fit":
        return Call(form, _fit_text(form))
    if form.question == "orbits":
        return Call(form, _orbits_text(form))
    samples = form.samples.to_dict("list") or None
    return Call(form, f"se.evaluate(model, {samples}, {form.output_texts()}, **{form.solve})")


def _concerns(warning: str, output: str, form: Form) -> bool:
    """A warning about one output starts with its name. Any other concerns them all."""
    subject = warning.partition(": ")[0]
    return subject == output or subject not in form.outputs


def of_outputs(form: Form) -> Answers:
    values = pd.DataFrame(np.nan, form.samples.index, list(form.outputs))
    flags = pd.DataFrame("", values.index, values.columns)
    table, notes = call_of(form).run()
    if table is None:
        return Answers(values, flags + notes[0])
    if notes and len(table) > 1:
        # A warning does not say which samples it is about.
        alone = [of_outputs(replace(form, samples=form.samples.loc[[row]])) for row in values.index]
        return Answers(pd.concat(x.values for x in alone), pd.concat(x.flags for x in alone))
    status = table["status"].astype(str).to_numpy()
    for name in form.outputs:
        value = table[name].to_numpy(float, na_value=np.nan) * form.factors.get(name, 1)
        values[name] = np.where(np.isnan(value) & np.isin(status, _NONE), np.inf, value)
        warned = " ".join(note for note in notes if _concerns(note, name, form))
        flags[name] = np.where(values[name].isna() & (status != "ok"), status, warned)
    return Answers(values, flags)


def of_fit(form: Form) -> Answers:
    """The estimate of each free input, and the ends of its interval."""
    estimates, notes = call_of(form).run()
    values = {
        f"{name}_{end}": np.nan if estimates is None else estimates.set_index("parameter").at[x.value, end]
        for name, x in form.outputs.items()
        if x.op == "name"
        for end in ("value", "low", "high")
    }
    return Answers(pd.DataFrame(values, [0], dtype=float), pd.DataFrame(" ".join(notes), [0], list(values)))


def _levels(form: Form) -> list[tuple[pd.DataFrame, str]]:
    """For each sample, the diagram's rows of the one state that is compared, and a flag."""
    table, notes = call_of(form).run()
    if table is None:
        return [(pd.DataFrame({"kind": ["final"], "level": np.nan}), notes[0])] * len(form.samples)
    table = table[table["state"] == form.outputs["orbit"].args[0].value]
    table = table.assign(level=table["level"].astype(float) * form.factors.get("orbit", 1))
    found = []
    for value in form.samples[form.outputs["varied"].value]:
        rows = table[np.isclose(table["value"], value, rtol=1e-9, atol=0)]
        found.append((rows, " ".join([*(set(rows["status"].astype(str)) - {"ok"}), *notes])))
    return found


def of_orbits(original: Form, rewritten: Form) -> tuple[Answers, Answers]:
    """For each sample, the level that is farthest from any of the other diagram, and its nearest there.

    A longer solve may add extremes and end elsewhere, but it must keep the extremes of the shorter one.
    """
    is_longer = rewritten.solve["t_end"] * rewritten.time_unit > 1.5 * original.solve["t_end"]
    pairs, flags = [], []
    for (first, first_flag), (second, second_flag) in zip(_levels(original), _levels(rewritten)):
        flags.append((first_flag, second_flag))
        a = first.loc[(first["kind"] != "final") | (not is_longer), "level"].to_numpy()
        b = second["level"].to_numpy()
        if not (len(a) and len(b)):
            pairs.append((np.nan if len(a) else 0.0, np.nan if len(a) else 0.0))
            continue
        nearest = [(x, b[abs(b - x).argmin()]) for x in a]
        nearest += [] if is_longer else [(a[abs(a - y).argmin()], y) for y in b]
        pairs.append(max(nearest, key=lambda pair: abs(pair[0] - pair[1]) / (abs(pair[0]) or 1)))
    first, second = (
        Answers(pd.DataFrame({"orbit": levels}), pd.DataFrame({"orbit": texts}))
        for levels, texts in zip(zip(*pairs), zip(*flags))
    )
    return first, second
