"""Counts the samples of the corpus that are right, flagged, wrong with the status `ok`, or without truth."""

import argparse
from pathlib import Path

import pandas as pd

import sweep_engine as se
from benchmarks.corpus.cache import FOLDER_VARIABLE
from benchmarks.corpus.case import KINDS, Case, all_cases
from benchmarks.corpus.scoring import VERDICTS, Score, measure

_SAMPLES = {"ode": 340, "events": 20, "caputo": 150, "steady": 250}
_LINE = "{:<24}{:<7}{:>8}{:>8}{:>8}{:>8}{:>9}{:>10}{:>9}  {}"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.corpus", description=__doc__)
    parser.add_argument("--models", help="Names with commas between; by default all.")
    parser.add_argument("--kind", choices=KINDS, help="By default all.")
    parser.add_argument("--samples", type=int, help=f"For each model; by default {_SAMPLES}.")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--method", help="By default the product chooses.")
    parser.add_argument("--backend", help="By default the product chooses.")
    parser.add_argument("--show-wrong", action="store_true", help="List wrong and flagged samples.")
    parser.add_argument(
        "--truths", type=Path, help=f"The folder of truths; by default ${FOLDER_VARIABLE} or results/corpus."
    )
    return parser


def _chosen_cases(parser: argparse.ArgumentParser, options: argparse.Namespace) -> list[Case]:
    cases = [case for case in all_cases() if options.kind in (None, case.kind)]
    if options.models is None:
        return cases
    names = options.models.split(",")
    known = sorted({case.name for case in cases})
    if unknown := set(names) - set(known):
        parser.error(f"there is no model {min(unknown)} among {', '.join(known)}")
    return [case for case in cases if case.name in names]


def _line(name: str, kind: str, scores: list[Score]) -> str:
    samples = pd.concat([score.samples for score in scores])
    counts = [(samples["verdict"] == verdict).sum() for verdict in VERDICTS]
    is_ok = samples["status"] == "ok"
    values = pd.concat([score.values for score in scores])
    worst = values.loc[values["status"] == "ok", "error"].max()
    seconds = sum(score.seconds for score in scores)
    flags = samples.loc[~is_ok, "status"].value_counts()
    statuses = ", ".join(f"{count} {status}" for status, count in flags.items())
    return _LINE.format(
        name, kind, len(samples), *counts, f"{worst:.1e}", f"{seconds:.1f}", statuses
    ).rstrip()


def _print_notes(score: Score, *, show_wrong: bool) -> None:
    label = f"{score.case.name} ({score.case.kind})"
    for message in score.warnings:
        print(f"Warning from {label}: {message}")
    if show_wrong:
        for fault in score.faults().itertuples():
            print(
                f"{label} row {fault.row} {fault.output}: {fault.value:.7g} for {fault.truth:.7g}"
                f" (error {fault.error:.1e}, the truth's {fault.truth_error:.0e}) {fault.status}"
            )


def main(arguments: list[str] | None = None) -> int:
    """The exit status is 1 if a sample is wrong, and otherwise 2 if the product refused a case."""
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.samples is not None and options.samples < 1:
        parser.error("--samples must be at least 1")
    cases = _chosen_cases(parser, options)
    settings = {key: value for key in ("method", "backend") if (value := getattr(options, key))}
    print(_LINE.format("model", "kind", "samples", *VERDICTS, "worst ok", "seconds", "statuses"))
    scores = []
    for case in cases:
        count = options.samples or _SAMPLES[case.kind]
        try:
            score = measure(case, count, options.seed, options.truths, **settings)
        except se.SweepError as refusal:
            print(f"{case.name} ({case.kind}) was refused: {refusal}", flush=True)
            continue
        scores.append(score)
        print(_line(case.name, case.kind, [score]), flush=True)
    for kind in KINDS:
        if of_kind := [score for score in scores if score.case.kind == kind]:
            print(_line("total", kind, of_kind))
    if len({score.case.kind for score in scores}) > 1:
        print(_line("total", "all", scores))
    for score in scores:
        _print_notes(score, show_wrong=options.show_wrong)
    if any((score.samples["verdict"] == "wrong").any() for score in scores):
        return 1
    return 2 if len(scores) < len(cases) else 0


if __name__ == "__main__":
    raise SystemExit(main())
