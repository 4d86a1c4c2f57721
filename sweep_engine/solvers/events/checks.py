"""What is known of events and series before a solve."""

import functools
from collections.abc import Iterable

import numpy as np

from sweep_engine.backends.batch import Values
from sweep_engine.errors import SweepError
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.expression import Expr
from sweep_engine.numerics.arrays import Array
from sweep_engine.solvers.events.hybrid import is_counter
from sweep_engine.system import System


def has_invalid_times(system: System, values: Values) -> Array:
    """For each sample, or for all at once: whether an event has a negative time, or no period above 0."""
    valid = [
        x >= 0 for event in system.events for x in evaluate([x for x in event.at if x.op != "number"], values)
    ]
    valid += [x > 0 for x in evaluate([x.every for x in system.events if x.every], values)]
    valid += [x == x for x in evaluate([x.until for x in system.events if x.until], values)]
    return ~functools.reduce(np.logical_and, valid, np.array(True))


def leaves_the_data(system: System, roots: Iterable[Expr], values: Values, times: Iterable[Array]) -> Array:
    """For each sample: whether a series is read outside its data at one of these times.

    Where that holds whatever the sample, it is refused. A series of a state is NaN outside its data instead.
    """
    nodes = [node for node in ex.walk(roots) if node.op == "lookup"]
    of_states = ex.depending_on(nodes, system.states)
    outside = np.array(False)
    for time in times:
        for node in (x for x in nodes if x not in of_states):
            x = evaluate(node.args, {**values, "t": time})[0]
            covered = node.value.covers(x)
            if not np.ndim(covered) and not covered:
                first, last = node.value.times[[0, -1]]
                raise SweepError(
                    f"series.{node.value.name}: the run needs it at {x:g}, but its data go from {first:g} to "
                    f"{last:g}. Add data, shorten the run, or make the series periodic with `repeat`."
                )
            outside = outside | ~covered
    return outside


def waiting_events(system: System, values: Values, count: int) -> dict[str, np.ndarray]:
    """Notes on the samples in which a condition holds from the start, so that its event has not acted."""
    conditional = [event for event in system.events if event.when and not event.at_start]
    known = {
        **values,
        **dict(zip(system.states, evaluate(system.starts if conditional else (), values))),
        "t": 0.0,
    }
    notes = {}
    for event in conditional:
        holds, *new = evaluate(event.moving_parts, known)
        differs = [x != known[name] for (name, _), x in zip(event.changes, new) if not is_counter(name)]
        text = (
            f"the condition of {event.name or event.place} holds from the start, so the event waits for "
            "it to end and return. Add at_start = true to have it act at t = 0"
        )
        notes[text] = functools.reduce(np.logical_or, differs, np.zeros(count, bool)) & (holds != 0)
    return notes
