"""The `[analysis]` table."""

from collections.abc import Sequence, Sized
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from sweep_engine.errors import SweepError
from sweep_engine.options import Schema

Share = Annotated[float, Field(gt=0, lt=1)]
_CORRECTIONS = {"benjamini-hochberg": "bh", "fdr": "bh", "fdr-bh": "bh"}
_SAME_TIME = 1e-9  # of the last saved time: forgives rounding, and a time copied to ten digits
_USUAL_RESAMPLES = 1000  # what `bootstrap = true` means
_LEAST_RESAMPLES = 20  # with fewer, not even one lies outside a 95% interval


class AnalysisOptions(Schema):
    """How samples are analysed. None of it changes what is solved."""

    prcc: bool = True
    dummy: bool = False
    correction: Literal["none", "bonferroni", "bh"] = "none"
    bootstrap: int = Field(default=0, ge=0, le=100_000)
    confidence: Share = 0.95
    quantiles: tuple[Share, ...] = Field(default=(0.025, 0.25, 0.5, 0.75, 0.975), min_length=1, max_length=99)
    thresholds: dict[str, float] = Field(default_factory=dict)
    times: tuple[float, ...] = ()
    seed: int | None = Field(default=None, ge=0)  # None: the design's

    @field_validator("correction", mode="before")
    @classmethod
    def _any_spelling(cls, name: Any) -> str:
        spelled = str(name).strip().lower().replace("_", "-").replace(" ", "-")
        return _CORRECTIONS.get(spelled, spelled)

    @field_validator("bootstrap", mode="before")
    @classmethod
    def _resamples(cls, count: Any) -> Any:
        if isinstance(count, bool):
            return _USUAL_RESAMPLES if count else 0
        if isinstance(count, int | float) and 0 < count < _LEAST_RESAMPLES:
            raise ValueError(
                f"{count} resamples give no interval. "
                f"Ask for at least {_LEAST_RESAMPLES}; {_USUAL_RESAMPLES} is usual."
            )
        return count


def rows_needed(inputs: int) -> int:
    """Fisher's interval for a partial correlation has N - K - 2 degrees of freedom, and needs one."""
    return inputs + 3


def check_analysis(options: AnalysisOptions, method: str, rows: int, inputs: Sized) -> None:
    """Refuses, before anything is solved, a design that is too small for its analysis."""
    count = len(inputs) + options.dummy
    if options.prcc and method in ("lhs", "random") and rows < rows_needed(count):
        raise SweepError(
            f"too few samples: PRCC of {count} inputs needs at least {rows_needed(count)} samples, but found "
            f"{rows}. Raise samples (1000 is usual), or set prcc = false under [analysis]."
        )


def nearest_saved(saved: np.ndarray, times: Sequence[float]) -> np.ndarray:
    """The saved times that `times` stand for, in order and each once. One that is not saved is refused."""
    found = []
    for t in times:
        nearest = saved[np.abs(saved - t).argmin()]
        if abs(t - nearest) > _SAME_TIME * saved[-1]:
            raise SweepError(
                f"analysis.times: t = {t:g} is not saved. The nearest saved time is {nearest:.10g}."
            )
        found.append(nearest)
    return np.unique(found)
