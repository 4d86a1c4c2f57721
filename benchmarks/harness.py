"""Timing, and the rows that every benchmark returns."""

import statistics
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Timing:
    first: float  # seconds of the first call, compilation included
    seconds: tuple[float, ...]  # of each later call
    result: Any

    @property
    def median(self) -> float:
        return statistics.median(self.seconds)


@dataclass(frozen=True, kw_only=True)
class Row:
    """One line of the table. `ratios` holds one figure a round; a target of None means "report only"."""

    work: str
    peer: str
    ours: str  # our rate or cost, with its unit and error
    theirs: str
    ratios: tuple[float, ...]
    target: float | None = None
    at_most: bool = False  # the target is a ceiling
    first_call: float | None = None

    @property
    def ratio(self) -> float:
        return statistics.median(self.ratios)

    @property
    def met(self) -> bool | None:
        if self.target is None:
            return None
        return bool(self.ratio <= self.target if self.at_most else self.ratio >= self.target)


def race(contenders: Mapping[str, Callable[[], Any]], rounds: int = 5) -> dict[str, Timing]:
    """Times each in turn, round after round, so that a noisy machine slows all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    results = {}
    for _ in range(rounds + 1):
        for name, call in contenders.items():
            start = time.perf_counter()
            results[name] = call()
            seconds[name].append(time.perf_counter() - start)
    return {
        name: Timing(first=x[0], seconds=tuple(x[1:]), result=results[name]) for name, x in seconds.items()
    }


def speed_row(
    work: str,
    peer: str,
    ours: tuple[Timing, float],
    theirs: tuple[Timing, float],
    *,
    target: float | None = None,
    errors: tuple[float, float] | None = None,
) -> Row:
    """Each side is a timing and the samples in one call. The ratio is our rate over theirs."""
    texts = [f"{float(f'{count / timing.median:.3g}'):,.10g}/s" for timing, count in (ours, theirs)]
    if errors:
        texts = [f"{text}, error {error:.0e}" for text, error in zip(texts, errors)]
    ratios = tuple(ours[1] / a * b / theirs[1] for a, b in zip(ours[0].seconds, theirs[0].seconds))
    return Row(
        work=work,
        peer=peer,
        ours=texts[0],
        theirs=texts[1],
        ratios=ratios,
        target=target,
        first_call=ours[0].first,
    )
