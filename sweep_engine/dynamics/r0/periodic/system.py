"""One period without disease, with and without a trace of infection, as systems for the solvers.

Their time runs from 0 to 1, so that the period can differ by sample. Their starts are inputs.
"""

import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from sweep_engine.dynamics.r0.disease_free import Infection
from sweep_engine.dynamics.r0.per_infective import TRACE, Matrices, Matrix, effective_number, matrices
from sweep_engine.errors import SweepError
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ZERO, fold
from sweep_engine.expressions.cancellation import exact_near_zero
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.parser import parse
from sweep_engine.expressions.tabulated import in_pieces
from sweep_engine.model import Model
from sweep_engine.solvers.events.hybrid import for_solving
from sweep_engine.system import System
from sweep_engine.system.event import Event

GAIN = "factor of F"  # an input: 1/R0 is the one at which infection just holds its own

# The first time above 0 that is a whole number of repeats from `at`, as a share of the period.
_FIRST_SHARE = parse("(at - every*(ceil(at/every - 1e-9) - 1))/period")


def start_of(state: str) -> str:
    return f"start of {state}"


@dataclass(frozen=True, kw_only=True, eq=False)
class Periodic:
    model: Model
    infection: Infection
    period: Expr
    free: System  # the states without disease that F and V depend on
    linear: System  # those, and then the infected
    matrices: Matrices  # without disease, in the model's own time
    imports: tuple[Expr, ...]  # what enters the infected states without disease
    forcing: tuple[Expr, ...]  # the largest parts of all this that depend on time alone
    repeats: tuple[Expr, ...]  # the `every` of each event that acts


def _ratio(a: Expr, b: Expr) -> Expr:
    return ex.product([a, Expr("inv", [b])])


def _needed(seeds: Iterable[Expr], rates: Mapping[str, Expr], events: Sequence[Event]) -> list[str]:
    """The states that these expressions depend on, at any remove."""
    found: set[str] = set()
    roots = list(seeds)
    while new := {name for name in ex.names_in(roots) if name in rates} - found:
        found |= new
        roots = [rates[name] for name in new]
        for event in events:
            sources = [value for name, value in event.changes if name in new]
            roots += [*sources, *filter(None, [event.when])] if sources else []
    return [state for state in rates if state in found]


def _linear_jump(value: Expr, infected: Sequence[str]) -> Expr:
    """What an event makes of an infected state while the infected are few."""
    (value,) = exact_near_zero([value])
    healthy = dict.fromkeys(infected, ZERO)
    slopes = {
        x: _ratio(fold([value], healthy | {x: TRACE})[0], TRACE)
        for x in infected
        if x in ex.names_in([value])
    }
    return ex.total(ex.product([slope, ex.name(x)]) for x, slope in slopes.items())


def _without_disease(event: Event, infected: Sequence[str]) -> Event:
    healthy = dict.fromkeys(infected, ZERO)
    changes = [
        (name, _linear_jump(value, infected) if name in infected else fold([value], healthy)[0])
        for name, value in event.changes
    ]
    return dataclasses.replace(
        event, when=event.when and fold([event.when], healthy)[0], changes=tuple(changes)
    )


def _acting_on(events: Iterable[Event], states: Sequence[str]) -> list[Event]:
    kept = (dataclasses.replace(x, changes=tuple(y for y in x.changes if y[0] in states)) for x in events)
    return [event for event in kept if event.changes]


def _in_periods(event: Event, period: Expr) -> Event:
    if not event.when and (event.until or not event.every):
        raise SweepError(
            f"{event.place} {'ends' if event.until else 'does not repeat'}, so the model is not periodic. "
            "Give it `every` and no `until`, or leave it out."
        )
    event = event.rewritten(lambda parts: ex.substitute(parts, {"t": ex.product([period, ex.name("t")])}))
    if not event.every:
        return dataclasses.replace(event, at_start=False)
    shares = [
        ex.substitute([_FIRST_SHARE], {"at": x, "every": event.every, "period": period})[0] for x in event.at
    ]
    return dataclasses.replace(event, at=tuple(shares), every=_ratio(event.every, period))


def _over_a_period(
    solved: System, rates: Mapping[str, Expr], events: Sequence[Event], period: Expr
) -> System:
    timed = ex.substitute(in_pieces(rates.values()), {"t": ex.product([period, ex.name("t")])})
    scaled = tuple(fold([ex.product([period, rate]) for rate in timed], {}))
    acting = tuple(_in_periods(event, period) for event in _acting_on(events, list(rates)))
    return dataclasses.replace(
        solved,
        states=tuple(rates),
        inputs=(*solved.inputs, *map(start_of, rates), GAIN),
        carried=tuple(x for x in solved.carried if x in rates),
        rates=scaled,
        starts=tuple(ex.name(start_of(state)) for state in rates),
        orders=None,
        events=acting,
    )


def _forcing(roots: Sequence[Expr], states: Sequence[str]) -> tuple[Expr, ...]:
    of_states = ex.depending_on(roots, states)
    timed = ex.depending_on(roots, ["t"]) - of_states
    parts = [*roots, *(arg for node in ex.walk(roots) if node in of_states for arg in node.args)]
    return tuple(dict.fromkeys(x for x in parts if x in timed))


def _row(matrix: Matrix, state: str) -> Expr:
    return ex.total(ex.product([x, ex.name(column)]) for (row, column), x in matrix.items() if row == state)


@functools.lru_cache(maxsize=32)
def periodic(model: Model, infection: Infection, period: Expr) -> Periodic:
    """`period` is in terms of the inputs."""
    infected = infection.infected
    healthy = dict.fromkeys(infected, ZERO)
    found = Matrices(*(dict(zip(x, fold(x.values(), healthy))) for x in matrices(model, infection)))
    solved = for_solving(model.system, lambda: effective_number(model, infection))
    rates = dict(zip(solved.states, fold(solved.rates, healthy)))
    imports = [rates.pop(state) for state in infected]
    imports += fold(
        [
            value
            for event in solved.events
            if event.every
            for name, value in event.changes
            if name in infected
        ],
        healthy,
    )
    events = [_without_disease(event, infected) for event in solved.events]
    jumps = [x for event in _acting_on(events, infected) for x in event.moving_parts]
    entries = [*found.F.values(), *found.V.values()]
    free = {state: rates[state] for state in _needed([*entries, *jumps, *imports], rates, events)}
    linear = free | {
        state: ex.total(
            [ex.product([ex.name(GAIN), _row(found.F, state)]), Expr("neg", [_row(found.V, state)])]
        )
        for state in infected
    }
    acting = _acting_on(events, list(linear))
    return Periodic(
        model=model,
        infection=infection,
        period=period,
        free=_over_a_period(solved, free, events, period),
        linear=_over_a_period(solved, linear, events, period),
        matrices=found,
        imports=tuple(x for x in imports if x is not ZERO),
        forcing=_forcing(
            [*entries, *free.values(), *(x for event in acting for x in event.moving_parts)], solved.states
        ),
        repeats=tuple(event.every for event in acting if event.every),
    )
