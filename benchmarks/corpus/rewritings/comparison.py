"""Evaluates two equal forms, and judges whether each sample agrees, is flagged, or disagrees."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import sweep_engine as se
from benchmarks.corpus.rewritings.form import Form
from benchmarks.corpus.scoring import PROMISE

VERDICTS = ("agree", "flagged", "disagree")
# These statuses say "there is none", which is an answer like any other. Its value here is infinity.
_NONE = ("never", "no_threshold", "no_equilibrium", "no_bifurcation")
# A derivative can be a difference that cancels. Elasticities that are this close agree.
_ELASTICITY_FLOOR = 1e-6
_UNDERFLOW = 1e-290


@dataclass(frozen=True)
class Answers:
    """Each table has a row for each sample, and a column for each output."""

    values: pd.DataFrame  # in the original's units
    flags: pd.DataFrame  # a status, a warning or a refusal; or else empty


@dataclass(frozen=True)
class Comparison:
    original: Form
    rewritten: Form
    values: pd.DataFrame  # row, output, original, rewritten, difference, flag, verdict

    def verdicts(self) -> pd.Series:
        """Each sample has the worst verdict of its outputs."""
        return self.values.groupby("row")["verdict"].agg(lambda found: max(found, key=VERDICTS.index))

    def reproduction(self, row: int) -> str:
        """A script that evaluates the sample in both forms, under the values that disagree."""
        faults = self.values[(self.values["row"] == row) & (self.values["verdict"] == "disagree")]
        lines = [
            f"# {x.output}: {x.original:.7g}, but {x.rewritten:.7g} rewritten" for x in faults.itertuples()
        ]
        if self.rewritten.factors:
            lines.append(f"# Multiply the second results by {self.rewritten.factors}.")
        scripts = [self.original.script(row), self.rewritten.script(row)]
        return "\n".join([*lines, "import sweep_engine as se", *scripts])


def _concerns(warning: str, output: str, form: Form) -> bool:
    """A warning about one output starts with its name. Any other concerns them all."""
    subject = warning.partition(": ")[0]
    return subject == output or subject not in form.outputs


def ask(form: Form) -> Answers:
    values = pd.DataFrame(np.nan, form.samples.index, list(form.outputs))
    flags = pd.DataFrame("", values.index, values.columns)
    try:
        with warnings.catch_warnings(record=True, action="always", category=se.SweepWarning) as caught:
            table = se.evaluate(form.model(), form.samples, form.output_texts(), **form.solve)
    except se.SweepError as refusal:
        return Answers(values, flags + f"refused: {refusal}")
    notes = [str(warning.message) for warning in caught if warning.category is se.SweepWarning]
    if notes and len(table) > 1:
        # A warning does not say which samples it is about.
        alone = [ask(replace(form, samples=form.samples.loc[[row]])) for row in values.index]
        return Answers(pd.concat(x.values for x in alone), pd.concat(x.flags for x in alone))
    status = table["status"].astype(str).to_numpy()
    for name in form.outputs:
        value = table[name].to_numpy(float, na_value=np.nan) * form.factors.get(name, 1)
        values[name] = np.where(np.isnan(value) & np.isin(status, _NONE), np.inf, value)
        warned = " ".join(note for note in notes if _concerns(note, name, form))
        flags[name] = np.where(values[name].isna() & (status != "ok"), status, warned)
    return Answers(values, flags)


def _floor(form: Form, name: str, values: pd.DataFrame) -> pd.Series | float:
    """A difference that is too small to count, however small the value is."""
    output = form.outputs[name]
    if output.op == "sensitivity":
        return _ELASTICITY_FLOOR * abs(values[name.removeprefix("d_")] / form.samples[output.args[1].value])
    return _ELASTICITY_FLOOR if output.op == "elasticity" else _UNDERFLOW


def judge(original: Form, first: Answers, second: Answers) -> pd.DataFrame:
    """A line for each sample and output. Values that agree are flagged if only one of them has a warning."""
    parts = []
    for name in second.values:
        a, b = first.values[name], second.values[name]
        size = np.maximum(abs(a), abs(b))
        allowed = np.fmax(PROMISE[original.kind] * size, _floor(original, name, first.values))
        close = (a == b) | (np.isfinite(size) & (abs(a - b) <= allowed))
        doubts = (first.flags[name] != "").astype(int) + (second.flags[name] != "")
        columns = {
            "output": name,
            "original": a,
            "rewritten": b,
            "difference": (abs(a - b) / size).mask(a == b, 0),
            "flag": second.flags[name].mask(second.flags[name] == "", first.flags[name]),
            "verdict": np.select([close & (doubts != 1), doubts > 0], VERDICTS[:2], "disagree"),
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts).rename_axis("row").reset_index()


def compare(original: Form, rewritten: Form) -> Comparison:
    samples = original.samples.loc[rewritten.samples.index]
    pinned = {name: value for name, value in rewritten.pinned.items() if name in samples}
    original = replace(original, samples=samples.assign(**pinned))
    return Comparison(original, rewritten, judge(original, ask(original), ask(rewritten)))
