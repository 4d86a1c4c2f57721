"""The `[solve]` table, which is also the keyword arguments of `evaluate` and `simulate`."""

import math
import numbers
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, field_validator, model_serializer, model_validator

from sweep_engine.errors import did_you_mean
from sweep_engine.options import Number, Schema, Whole, as_table, as_whole
from sweep_engine.solvers.methods import CHOICES, DIFFRAX, TAYLOR

MAX_FIXED_STEPS = 1_000_000_000
MAX_SAVED_TIMES = 2_000_001
MAX_LISTED_TIMES = 5000
DEFAULT_MAX_STEPS = 100_000
DEFAULT_ATOL = 1e-12
DEFAULT_RTOL = 1e-6
_USUAL_TIMES = 101
_ROUNDING = 1e-12  # t_end / step this near a whole number is that number


class SolveOptions(Schema):
    t_end: Number | None = Field(None, gt=0)
    method: str = "auto"
    rtol: Number | None = Field(None, ge=1e-15, lt=1)
    atol: Number = Field(DEFAULT_ATOL, ge=0)
    step: Number | None = Field(None, gt=0)
    max_steps: Whole | None = Field(None, ge=1, le=MAX_FIXED_STEPS)
    memory: Literal["modes", "direct"] = "modes"
    memory_tol: float = Field(1e-9, ge=1e-11, le=1e-3)
    save: int | tuple[float, ...] | None = None
    track: dict[str, str] = {}  # more columns of the trajectories, by name
    allows_taylor: ClassVar[bool] = True

    @field_validator("track", mode="before")
    @classmethod
    def _named(cls, track: Any) -> Any:
        """A text without a name is its own."""
        texts = [track] if isinstance(track, str) else as_table(track)
        return (
            {text: text for text in texts}
            if isinstance(texts, list | tuple) and all(isinstance(x, str) for x in texts)
            else texts
        )

    @model_validator(mode="after")
    def _saved_if_tracked(self) -> "SolveOptions":
        if self.track and not self.save:
            object.__setattr__(self, "save", _USUAL_TIMES)
        return self

    @model_serializer(mode="wrap")
    def _without_empty_track(self, dump: Any) -> Any:
        """So that a study without it is stored, and known again, as release 0.1.0 stored it."""
        return {key: value for key, value in dump(self).items() if key != "track" or value}

    @field_validator("method")
    @classmethod
    def _known_method(cls, method: str) -> str:
        name = method.strip().lower()
        if name.startswith(DIFFRAX):
            return DIFFRAX + method.strip()[len(DIFFRAX) :]
        if name not in CHOICES:
            raise ValueError(f"unknown method '{method}'.{did_you_mean(name, CHOICES)}")
        return name

    @field_validator("save", mode="before")
    @classmethod
    def _times(cls, save: Any) -> Any:
        if save is None or isinstance(save, bool):
            return _USUAL_TIMES if save else None
        save = as_whole(save)
        if isinstance(save, numbers.Integral) and 2 <= int(save) <= MAX_SAVED_TIMES:
            return int(save)
        try:
            times = np.asarray(save, float)
        except (TypeError, ValueError):
            times = np.zeros(0)
        if times.ndim != 1 or not 0 < len(times) <= MAX_LISTED_TIMES:
            raise ValueError(
                f"give true, a whole number of evenly spaced times from 2 to {MAX_SAVED_TIMES:,}, "
                f"or a list of up to {MAX_LISTED_TIMES:,} times. Found {repr(save)[:60]}."
            )
        if not (times[0] >= 0 and np.all(np.diff(times) > 0)):
            raise ValueError("the times must start at 0 or later, and increase.")
        return tuple(times.tolist())

    @model_validator(mode="after")
    def _consistent(self) -> "SolveOptions":
        if self.t_end and isinstance(self.save, tuple) and self.save[-1] > self.t_end:
            raise ValueError(f"save: the time {self.save[-1]:g} lies after t_end = {self.t_end:g}.")
        limit = self.max_steps or MAX_FIXED_STEPS
        if self.t_end and self.step and self.t_end / self.step > limit * (1 + _ROUNDING):
            raise ValueError(
                f"step: t_end / step is {self.t_end / self.step:,.0f} steps, more than "
                f"{'max_steps' if self.max_steps else 'the limit'} ({limit:,}). Use a longer step."
            )
        return self

    @property
    def hands_over(self) -> bool:
        """Whether a sample that one method cannot finish goes to another."""
        return self.method in ("auto", TAYLOR.name)

    def without_taylor(self) -> "SolveOptions":
        """The same, but `auto` keeps to Runge-Kutta."""
        return _WithoutTaylor.model_construct(**dict(self))

    @property
    def step_count(self) -> int:
        """The fewest equal steps, each no longer than `step`, that end at t_end."""
        assert self.t_end and self.step
        return max(1, math.ceil(self.t_end / self.step * (1 - _ROUNDING)))

    @property
    def saved_times(self) -> np.ndarray:
        if not isinstance(self.save, int):
            return np.array(self.save or (), float)
        assert self.t_end
        return np.append(np.arange(self.save - 1) * self.t_end / (self.save - 1), self.t_end)


class _WithoutTaylor(SolveOptions):
    allows_taylor: ClassVar[bool] = False
