"""Outputs that need no solve through time: R0, its elasticities and thresholds, and equilibria."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from sweep_engine.backends.batch import Batch
from sweep_engine.dynamics.equilibria.faces import MAX_FACES
from sweep_engine.dynamics.equilibria.large import NOT_SEARCHED
from sweep_engine.dynamics.equilibria.sweep import Survey, first_of_each, survey
from sweep_engine.dynamics.equilibria.system import one_sample, tabulate
from sweep_engine.dynamics.equilibria.undefined import UNDEFINED_LIMIT, has_undefined_limit
from sweep_engine.dynamics.r0.at_start import note_on_time
from sweep_engine.dynamics.r0.disease_free import infection_of
from sweep_engine.dynamics.r0.dispute import dispute
from sweep_engine.dynamics.r0.elasticities import Elasticities, elasticities
from sweep_engine.dynamics.r0.periodic.api import checked_periodic, require_periodic
from sweep_engine.dynamics.r0.periodic.sweep import periodic_elasticities, periodic_numbers
from sweep_engine.dynamics.r0.periodic.system import Periodic
from sweep_engine.dynamics.r0.sweep import Reproduction, reproduction_numbers
from sweep_engine.dynamics.r0.threshold import ordinary_number, periodic_number, thresholds
from sweep_engine.errors import SweepError, located
from sweep_engine.evaluation.quantities import quantity
from sweep_engine.evaluation.terms import Planner, Term, Terms, for_all
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.model import Model
from sweep_engine.solvers.options import SolveOptions
from sweep_engine.status import Status

_OF_R0 = ("R0", "elasticity", "threshold")

Support = frozenset[str] | None
Doubts = dict[str, np.ndarray]

_TIED = "two strains or groups tie for R0, so the elasticity has two sides. This is the one for an increase"
_TOO_MANY_FACES = f"equilibria may lie on more than {MAX_FACES} faces, and only some of these were searched"


class _Work:
    """One batch, with the results that several outputs share."""

    def __init__(self, model: Model, batch: Batch, varied: list[str]) -> None:
        self.model = model
        self.batch = batch
        self.varied = varied
        self.searches: dict[Support, Survey] = {}

    @functools.cached_property
    def reproduction(self) -> Reproduction:
        infection = infection_of(self.model)
        return reproduction_numbers(self.model, self.batch, infection=infection, details=bool(self.varied))

    @functools.cached_property
    def elasticities(self) -> Elasticities:
        return elasticities(
            self.model,
            self.batch,
            self.reproduction,
            self.varied,
            infection=infection_of(self.model),
        )

    def equilibria(self, support: Support) -> Survey:
        if support not in self.searches:
            self.searches[support] = survey(self.model, self.batch, support=support)
        return self.searches[support]

    @functools.cached_property
    def _undefined_limit(self) -> np.ndarray:
        return has_undefined_limit(self.model, self.batch)

    def _search_doubts(self, support: Support) -> Doubts:
        found, _, partial = self.equilibria(support)
        doubts = for_all(self.batch, NOT_SEARCHED if partial else None)
        if support is None:
            doubts[UNDEFINED_LIMIT] = self._undefined_limit
        cut_short = np.isin(np.arange(self.batch.count), found.sample[~found.complete])
        return doubts | ({_TOO_MANY_FACES: cut_short} if cut_short.any() and not partial else {})

    @functools.cached_property
    def _split_doubts(self) -> Doubts:
        text = dispute(self.model, infection_of(self.model))
        return (
            for_all(self.batch, text, note_on_time(self.model, self.batch.values)) | self.reproduction.doubts
        )

    def r0(self) -> Term:
        return Term(self.reproduction.r0, self.reproduction.status, self._split_doubts)

    def elasticity(self, name: str) -> Term:
        upward, downward = (side[self.varied.index(name)] for side in self.elasticities)
        two_sided = abs(upward - downward) > 0
        doubts = {**self._split_doubts, **({_TIED: two_sided} if two_sided.any() else {})}
        return _finite(upward, self.reproduction.status, doubts)

    def threshold(self, name: str, bounds: list[Expr]) -> Term:
        low, high = tabulate(bounds, self.batch)
        number = ordinary_number(self.model, infection_of(self.model))
        note = note_on_time(self.model, {**self.batch.values, name: high - low})
        value, status = thresholds(number, self.batch, name, low, high)
        crossing = self.batch.with_values({name: np.where(status == Status.OK, value, high)})
        return Term(
            value, status, for_all(self.batch, note) | reproduction_numbers(self.model, crossing).doubts
        )

    def periodic_r0(self, system: Periodic) -> Term:
        return Term(*periodic_numbers(system, self.batch)[:2])

    def periodic_elasticity(self, system: Periodic, name: str) -> Term:
        value = periodic_elasticities(system, self.batch, [name])[0]
        status = np.zeros(self.batch.count, np.int8)
        status[np.isnan(value)] = periodic_numbers(system, self.batch.take(np.isnan(value))).status
        return _finite(value, status, {})

    def periodic_threshold(self, system: Periodic, name: str, bounds: list[Expr]) -> Term:
        low, high = tabulate(bounds, self.batch)
        return Term(*thresholds(periodic_number(system, sign_only=True), self.batch, name, low, high))

    def stable_count(self) -> Term:
        found, unresolved, _ = self.equilibria(None)
        status = np.where(unresolved, Status.UNRESOLVED, Status.OK).astype(np.int8)
        return Term(
            np.bincount(found.sample, found.stable, self.batch.count).astype(float),
            status,
            self._search_doubts(None),
        )

    def at_equilibrium(self, support: Support, expression: Expr | None) -> Term:
        """The expression, or else alpha*, at the most stable equilibrium; of equals, at the largest.

        A continuum has no one value, so it counts only where the states named single out a point of it.
        """
        found, unresolved, _ = self.equilibria(support)
        states = self.model.states
        found = found.where(found.dimension == 0 if support is None else found.alone)
        merits = np.nan_to_num(found.alpha_star, nan=-1), np.nansum(found.state, 0)
        best = found.where(first_of_each(found.sample, *merits))
        value = np.full(self.batch.count, np.nan)
        status = np.full(self.batch.count, Status.NO_EQUILIBRIUM, np.int8)
        value[best.sample] = best.alpha_star
        status[best.sample] = Status.OK
        status[unresolved] = Status.UNRESOLVED
        if expression is not None:
            inputs = self.batch.take(best.sample).with_values({**dict(zip(states, best.state)), "t": 0.0})
            value[best.sample] = tabulate([expression], inputs)[0]
        return _finite(value, status, self._search_doubts(support))


def _finite(value: np.ndarray, status: np.ndarray, doubts: Doubts) -> Term:
    status = np.where((status == Status.OK) & ~np.isfinite(value), Status.NON_FINITE, status)
    return Term(value, status, doubts)


def _input(model: Model, argument: Expr) -> str:
    if argument.op != "name":
        raise SweepError(f"expected the name of a parameter, found '{ex.to_text(argument)}'.")
    if (name := model.input_name(argument.value)) not in model.values:
        raise SweepError(f"{name} is given by a formula. Name a parameter of that formula, or set {name}.")
    return name


def _support(model: Model, arguments: Sequence[Expr]) -> Support:
    try:
        return frozenset(model.state_name(ex.to_text(argument)) for argument in arguments) or None
    except SweepError as error:
        raise SweepError(f"{error} List the states that are non-zero at the equilibrium.") from None


def _bounds(model: Model, arguments: Sequence[Expr]) -> list[Expr]:
    bounds = [quantity(model, argument) for argument in arguments]
    names = ex.names_in(bounds)
    if moving := [name for name in names if name not in model.values]:
        raise SweepError(f"a bound depends on {moving[0]}. Use numbers or parameters.")
    low, high = tabulate(bounds, one_sample(model.values))[:, 0]
    if not names and not -math.inf < low < high < math.inf:
        raise SweepError(f"the range is {low:g} to {high:g}; give two finite numbers, the lower one first.")
    return bounds


def _periodic_plan(model: Model, call: Expr, period: Expr) -> Callable[[_Work], Term]:
    system = checked_periodic(model, infection_of(model), period)
    if set(model.values).isdisjoint(ex.names_in([system.period, *system.repeats])):
        require_periodic(system, one_sample(model.values))
    args = [argument for argument in call.args if argument.op != "keyword"]
    if call.op == "R0":
        return functools.partial(_Work.periodic_r0, system=system)
    if call.op == "elasticity":
        return functools.partial(_Work.periodic_elasticity, system=system, name=_input(model, args[0]))
    return functools.partial(
        _Work.periodic_threshold, system=system, name=_input(model, args[0]), bounds=_bounds(model, args[1:])
    )


def _plan(model: Model, call: Expr) -> Callable[[_Work], Term]:
    keywords = [argument for argument in call.args if argument.op == "keyword"]
    if call.op in _OF_R0 and [x.value for x in keywords] == ["period"]:
        return _periodic_plan(model, call, keywords[0].args[0])
    if keywords:
        only = " It takes period= once." if call.op in _OF_R0 else ""
        raise SweepError(f"{call.op} takes no option '{keywords[-1].value}'.{only}")
    if call.op in _OF_R0:
        infection_of(model)
    if call.op == "elasticity":
        return functools.partial(_Work.elasticity, name=_input(model, call.args[0]))
    if call.op == "threshold":
        name = _input(model, call.args[0])
        bounds = _bounds(model, call.args[1:])
        return functools.partial(_Work.threshold, name=name, bounds=bounds)
    if call.op == "alpha_star":
        return functools.partial(_Work.at_equilibrium, support=_support(model, call.args), expression=None)
    if call.op == "equilibrium":
        support = _support(model, call.args[1:])
        expression = quantity(model, call.args[0])
        if counts := [x for x in ex.names_in([expression]) if x not in ("t", *model.states, *model.values)]:
            raise SweepError(f"{counts[0]} has no value at an equilibrium.")
        return functools.partial(_Work.at_equilibrium, support=support, expression=expression)
    return _Work.r0 if call.op == "R0" else _Work.stable_count


class EquilibriumTerms(Terms):
    def __init__(self, model: Model, calls: Sequence[Expr], plan: Planner) -> None:
        super().__init__(model, calls, plan)
        self.plans = {}
        for call in calls:
            with located(ex.to_text(call).removesuffix("()")):
                self.plans[call] = _plan(model, call)
        self.varied = [_input(model, x.args[0]) for x in calls if x.op == "elasticity" and len(x.args) == 1]

    def compute(self, batch: Batch, options: SolveOptions) -> dict[Expr, Term]:
        work = _Work(self.model, batch, self.varied)
        return {call: plan(work) for call, plan in self.plans.items()}
