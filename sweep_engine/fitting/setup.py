"""From a study to what a fit searches: the free inputs, with a range for each spread that is left out."""

from typing import NamedTuple

import numpy as np

from sweep_engine.errors import SweepError, located
from sweep_engine.evaluation.inputs import with_inputs
from sweep_engine.evaluation.likelihood.observations import Column, Observed
from sweep_engine.evaluation.outputs import RESERVED
from sweep_engine.fitting.space import Space
from sweep_engine.solvers.batches.choice import check_method
from sweep_engine.study.distributions import Distribution
from sweep_engine.study.observe import with_spreads
from sweep_engine.study.study import Study

_MOST_INPUTS = 60
# The ranges of the spreads. A normal sd is a share of the largest observation.
_RANGES = {"normal": (1e-5, 10.0), "lognormal": (1e-4, 20.0), "negative_binomial": (1e-2, 1e5)}


class Unknowns(NamedTuple):
    observed: Observed
    space: Space
    own_spreads: tuple[str, ...]  # the inputs that were added

    @property
    def ranged_by_the_user(self) -> np.ndarray:
        return ~np.isin(self.space.names, self.own_spreads)


def _prior(column: Column) -> Distribution:
    unit = np.nanmax(abs(column.values)) or 1.0 if column.noise.name == "normal" else 1.0
    low, high = _RANGES[column.noise.name]
    return Distribution("loguniform", {"low": low * unit, "high": high * unit})


def unknowns_of(study: Study) -> Unknowns:
    observations = study.observations
    if observations is None:
        raise SweepError(
            "a fit needs the tables [data] and [observe]. The manual's page on fitting has an example."
        )
    if study.design.table is not None or study.design.correlation:
        raise SweepError(
            "design: a fit draws its own points from independent priors. Leave out `table` and `correlation`."
        )
    own = {
        x.spread_name: _prior(x)
        for x in observations.with_named_spreads(study.model).columns
        if x.lacks_spread
    }
    space = Space({**study.vary, **own})
    if not 0 < len(space) <= _MOST_INPUTS:
        raise SweepError(f"vary: a fit has from 1 to {_MOST_INPUTS} free inputs, but found {len(space)}.")
    if observations.count < len(space):
        raise SweepError(
            f"data: there are {observations.count} observations for {len(space)} unknowns "
            f"({', '.join(space.names)}). Give more data, or fix some inputs under [set]."
        )
    if taken := [x for x in space.names if x in (*RESERVED, "log_likelihood", *study.outputs)]:
        raise SweepError(f"vary.{taken[0]}: the draws have another column of this name. Rename one of them.")
    model = with_inputs(with_spreads(study.model, observations, own), space.names)
    with located("solve"):
        check_method(model.system, study.solve, {**model.values, **space.corners})
    return Unknowns(observed=Observed(model, observations), space=space, own_spreads=tuple(own))
