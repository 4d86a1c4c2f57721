"""Rewrites the corpus's models in equal forms, and counts the samples that agree, are flagged or disagree."""

import argparse
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from itertools import islice, product
from random import Random

from benchmarks.corpus.case import KINDS, all_cases
from benchmarks.corpus.rewritings import QUESTIONS, REWRITINGS, compare, pose, rewritten
from benchmarks.corpus.rewritings.comparison import VERDICTS, Comparison
from benchmarks.corpus.rewritings.form import Form

_LINE = "{:<21}{:<8}{:<13}{:<20}{:>6}{:>8}{:>9}{:>9}{:>8}"


def _among(known: Collection[str]) -> Callable[[str], list[str]]:
    def names(text: str) -> list[str]:
        if unknown := set(text.split(",")) - set(known):
            raise argparse.ArgumentTypeError(f"there is no {min(unknown)} among {', '.join(known)}")
        return text.split(",")

    return names


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.corpus.rewritings", description=__doc__)
    models = sorted({case.name for case in all_cases()})
    lists = {"--models": models, "--kinds": KINDS, "--questions": QUESTIONS, "--rewritings": REWRITINGS}
    for flag, known in lists.items():
        text = f"With commas between; by default all of {', '.join(known)}."
        parser.add_argument(flag, type=_among(known), default=list(known), help=text)
    parser.add_argument("--draw", type=int, help="Try only so many rewritings of each, chosen at random.")
    parser.add_argument("--samples", type=int, default=8, help="For each rewriting; by default 8.")
    parser.add_argument("--seed", type=int, default=0)
    return parser


def _pairs(options: argparse.Namespace) -> Iterator[tuple[str, Form, Form]]:
    cases = [case for case in all_cases() if case.name in options.models and case.kind in options.kinds]
    for question, case in product(options.questions, cases):
        if original := pose(case, question, options.samples, options.seed):
            names = list(options.rewritings)
            if options.draw:
                Random(f"{options.seed} {case.name} {case.kind} {question}").shuffle(names)
            forms = ((name, rewritten(original, name, options.seed)) for name in names)
            yield from islice(((name, original, form) for name, form in forms if form), options.draw)


def _print_details(comparison: Comparison) -> None:
    values = comparison.values
    for flag in values.loc[values["verdict"] == "flagged", "flag"].unique():
        print(f"    Flagged: {flag}")
    for row in values.loc[values["verdict"] == "disagree", "row"].unique():
        print(f"\n# Sample {row} disagrees.\n{comparison.reproduction(row)}\n")


def main(arguments: list[str] | None = None) -> int:
    """The exit status is 1 if a sample disagrees."""
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.samples < 1 or (options.draw is not None and options.draw < 1):
        parser.error("--samples and --draw must be at least 1")
    print(_LINE.format("model", "kind", "question", "rewriting", *VERDICTS, "worst", "seconds"))
    totals = Counter[str]()
    for name, original, form in _pairs(options):
        start = time.perf_counter()
        comparison = compare(original, form)
        seconds = time.perf_counter() - start
        counts = Counter(comparison.verdicts())
        totals += counts
        worst = comparison.values.loc[comparison.values["flag"] == "", "difference"].max()
        figures = [*(counts[verdict] for verdict in VERDICTS), f"{worst:.1e}", f"{seconds:.1f}"]
        print(_LINE.format(form.name, form.kind, form.question, name, *figures), flush=True)
        _print_details(comparison)
    print(_LINE.format("total", "", "", "", *(totals[verdict] for verdict in VERDICTS), "", "").rstrip())
    return int(totals["disagree"] > 0)


if __name__ == "__main__":
    raise SystemExit(main())
