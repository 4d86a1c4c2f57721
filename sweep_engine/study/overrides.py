"""What a command or a call changes in a study, without editing its file."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from sweep_engine.errors import SweepError
from sweep_engine.model import Model
from sweep_engine.options import as_table, as_whole

Infected = str | Iterable[str] | None


@dataclass(frozen=True, kw_only=True)
class Overrides:
    """None leaves the study's own."""

    samples: int | None = None
    seed: int | None = None
    set: Mapping[str, Any] | None = None
    infected: Infected = None
    encoding: str | None = None

    @property
    def design(self) -> dict[str, Any]:
        given = {"samples": self.samples, "seed": self.seed}
        return {key: as_whole(value) for key, value in given.items() if value is not None}

    @property
    def values(self) -> dict[str, Any]:
        table = {} if self.set is None else as_table(self.set)
        if not isinstance(table, Mapping):
            raise SweepError(f"set: this is a table of names and values, but found {repr(table)[:60]}.")
        return dict(table)


NO_OVERRIDES = Overrides()


def with_infected(model: Model, infected: Infected) -> Model:
    """The model with these infected states. Its own new infections stay if they enter only those."""
    if infected is None:
        return model
    from sweep_engine.dynamics.r0.disease_free import infection_of

    infection = infection_of(model, infected)
    kept = {} if infection.inferred else model.new_infections
    return dataclasses.replace(model, infected=infection.infected, new_infections=kept)
