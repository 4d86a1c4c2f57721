"""Evaluates two equal forms, and judges whether each sample agrees, is flagged, or disagrees."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from benchmarks.corpus.rewritings.answers import Answers, call_of, of_fit, of_orbits, of_outputs
from benchmarks.corpus.rewritings.form import Form
from benchmarks.corpus.scoring import PROMISE

VERDICTS = ("agree", "flagged", "disagree")
# A derivative can be a difference that cancels. Elasticities that are this close agree.
_ELASTICITY_FLOOR = 1e-6
_UNDERFLOW = 1e-290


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
        forms = [self.original, self.rewritten]
        if self.original.question != "orbits":
            forms = [replace(form, samples=form.samples.loc[[row]]) for form in forms]
        scripts = [call_of(form).script() for form in forms]
        return "\n".join([*lines, "import pandas as pd", "import sweep_engine as se", *scripts])


def _floor(form: Form, name: str, values: pd.DataFrame) -> pd.Series | float:
    """A difference that is too small to count, however small the value is."""
    if form.question == "fit":
        return _UNDERFLOW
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
        if original.question == "fit" or "t_end" not in original.solve:
            # A note on what R0 or a fit means, given alike for both forms, does not explain why they differ.
            doubts = doubts.mask((first.flags[name] == second.flags[name]) & size.notna(), 0)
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
    if original.question == "orbits":
        answers = of_orbits(original, rewritten)
    else:
        answers = map(of_fit if original.question == "fit" else of_outputs, (original, rewritten))
    return Comparison(original, rewritten, judge(original, *answers))
