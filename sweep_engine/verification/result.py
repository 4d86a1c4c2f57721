"""`Verification`: the findings on single values, gathered into an answer."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sweep_engine.store.run import Run
from sweep_engine.store.strict_json import strict
from sweep_engine.verification.judgement import CLAIMS_NEVER, Finding, Verdict
from sweep_engine.verification.reading import promise_of


class Comparison(NamedTuple):
    sample: int
    output: str
    stored: float
    finding: Finding


@dataclass(frozen=True, kw_only=True)
class Verification:
    """The result of `verify`. It is true if it agrees, and its fields are the command's JSON keys."""

    agrees: bool | None  # None if nothing could be checked
    checked: int  # samples of which at least one value was judged
    outputs: list[dict[str, Any]]  # output, checked, disagree, worst, not_checked
    disagreements: list[dict[str, Any]]  # sample, output, stored, check, difference; None is `never`
    not_checked: list[dict[str, Any]]  # output, reason, samples; no samples means the whole output
    samples: int  # in the run
    tolerance: float
    summary: str
    notes: list[str]

    def __bool__(self) -> bool:
        return bool(self.agrees)

    def __repr__(self) -> str:
        return f"<Verification: {self.summary}>"


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def _output_row(name: str, findings: Sequence[Finding]) -> dict[str, Any]:
    judged = [x for x in findings if x.verdict is not Verdict.NOT_CHECKED]
    return {
        "output": name,
        "checked": len(judged),
        "disagree": sum(x.verdict is Verdict.DISAGREES for x in judged),
        "worst": max((x.difference for x in judged if math.isfinite(x.difference)), default=None),
        "not_checked": len(findings) - len(judged),
    }


def _disagreement(sample: int, output: str, stored: float, finding: Finding) -> dict[str, Any]:
    return {
        "sample": sample,
        "output": output,
        "stored": None if stored == CLAIMS_NEVER else stored,
        "check": strict(finding.value),
        "difference": strict(finding.difference),
    }


def _not_checked(comparisons: Sequence[Comparison], skipped: Mapping[str, str]) -> list[dict[str, Any]]:
    groups: dict[tuple[str, str], list[int]] = defaultdict(list, {pair: [] for pair in skipped.items()})
    for sample, output, _, finding in comparisons:
        if finding.verdict is Verdict.NOT_CHECKED:
            groups[output, finding.reason].append(sample)
    return [{"output": output, "reason": reason, "samples": x} for (output, reason), x in groups.items()]


def _summary(checked: int, wrong: int, size: int, tolerance: float, outputs: Sequence[dict[str, Any]]) -> str:
    if not checked:
        return "Not verified: no value of this run could be checked."
    scope = f"Checked {checked:,} of {_counted(size, 'sample')} by another method."
    promise = f"{100 * tolerance:g}%"
    if wrong:
        text = f"{scope} The run disagrees, by more than {promise}, in {wrong:,} of them."
    else:
        text = f"{scope} The run agrees to within {promise}."
    if missed := sum(row["not_checked"] for row in outputs if row["checked"]):
        text += f" {_counted(missed, 'value')} could not be checked."
    if untouched := [row["output"] for row in outputs if not row["checked"]]:
        text += f" Not checked: {', '.join(untouched)}."
    return text


def gather(
    run: Run, comparisons: Sequence[Comparison], skipped: Mapping[str, str], notes: list[str]
) -> Verification:
    """`skipped` has the reason for each output that was not tried at all."""
    comparisons = sorted(comparisons, key=lambda x: x.sample)
    findings: dict[str, list[Finding]] = {name: [] for name in run.outputs}
    for comparison in comparisons:
        findings[comparison.output].append(comparison.finding)
    rows = [_output_row(name, found) for name, found in findings.items()]
    checked = len({x.sample for x in comparisons if x.finding.verdict is not Verdict.NOT_CHECKED})
    wrong = [x for x in comparisons if x.finding.verdict is Verdict.DISAGREES]
    tolerance = promise_of(run.study.model)
    return Verification(
        agrees=not wrong if checked else None,
        checked=checked,
        outputs=rows,
        disagreements=[_disagreement(*x) for x in wrong],
        not_checked=_not_checked(comparisons, skipped),
        samples=run.size,
        tolerance=tolerance,
        summary=_summary(checked, len({x.sample for x in wrong}), run.size, tolerance, rows),
        notes=notes,
    )
