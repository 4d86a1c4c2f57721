"""Events, series, scenarios and reproduction numbers in words, for the page and its methods paragraph."""

from collections.abc import Iterable, Mapping
from typing import Any

from sweep_engine.equations.writing import as_typed
from sweep_engine.evaluation.functions import functions_in
from sweep_engine.evaluation.grammar import parse_output
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.model import Model
from sweep_engine.model.events import place_of, times_of
from sweep_engine.sensitivity.columns import listed
from sweep_engine.solvers.methods import Method
from sweep_engine.study.study import Study
from sweep_engine.study.tracked import incidences, is_computed_rt, tracked

_OF_R0 = ("R0", "elasticity", "threshold")
_BETWEEN = {"linear": "interpolated linearly", "step": "each held until the next"}
_FLAGS = {
    "at_start": "It acts at t = 0 if its condition holds there.",
    "from_trigger": "It reads the values at the moment it is triggered.",
    "persistent": "It is cancelled if an earlier event of that instant ends its condition.",  # when false
}


def _assignments(changes: Mapping[str, float | str]) -> str:
    return ", ".join(f"{name} = {as_typed(value)}" for name, value in changes.items())


def _event(event: Mapping[str, Any]) -> str:
    if "when" in event:
        cause = f"When {event['when']} becomes true"
    else:
        cause = f"At t = {listed(map(as_typed, times_of(event)))}"
        cause += f", and then every {as_typed(event['every'])}" if "every" in event else ""
        cause += f" until {as_typed(event['until'])}" if "until" in event else ""
    effect = _assignments(event.get("set", {})) or "nothing changes"
    return " ".join([f"{cause}: {effect}.", *(words for key, words in _FLAGS.items() if key in event)])


def _series(table: Mapping[str, Any]) -> str:
    times = table["times"]
    text = f"{len(times):,} values from {times[0]:g} to {times[-1]:g}, {_BETWEEN[table['between']]}"
    return text + (f", repeated with period {table['repeat']:g}" if "repeat" in table else "")


def model_parts(model: Model) -> dict[str, str]:
    """What the equations do not show, by heading."""
    series = {f"Series {name}": f"{_series(table)}." for name, table in model.series.items()}
    events = {
        f"Event {event['name']}" if "name" in event else place_of(number): _event(event)
        for number, event in enumerate(model.events, 1)
    }
    return series | events


def scenario_parts(study: Study) -> dict[str, str]:
    return {name: _assignments(changes) or "no change" for name, changes in (study.scenarios or {}).items()}


def on_scenarios(study: Study) -> str:
    if not study.scenarios:
        return ""
    each = (f"{name} ({changes})" for name, changes in scenario_parts(study).items())
    return f"Every sample was evaluated under each scenario: {listed(each)}."


def on_series(model: Model) -> str:
    each = listed(f"{name} ({_series(table)})" for name, table in model.series.items())
    return f"Given as data: {each}." if model.series else ""


def on_events(model: Model, methods: Iterable[Method]) -> str:
    """`methods` are those that solved samples through time."""
    adaptive = {method.adaptive for method in methods}
    if not (model.events and adaptive):
        return ""
    sentences = []
    if True in adaptive and any("when" not in event for event in model.events):
        sentences.append("Adaptive steps ended at the time of each timed event.")
    if True in adaptive and any("when" in event for event in model.events):
        sentences.append("The time at which an event's condition became true was located within the step.")
    if False in adaptive:
        sentences.append(
            "With fixed steps, each event acted at a point of the grid, within a step of its time."
        )
    if len(model.events) > 1:
        sentences.append("Events of one instant acted in the order in which they are listed.")
    if model.orders and any(name in model.states for event in model.events for name in event.get("set", ())):
        sentences.append("At a jump of a state, the memory of the Caputo derivative was kept.")
    return " ".join(sentences)


def _output_nodes(study: Study) -> list[Expr]:
    return list(ex.walk(parse_output(study.model, text) for text in study.outputs.values()))


def _period(call: Expr) -> str | None:
    return next((ex.to_text(x.args[0]) for x in call.args if x.op == "keyword" and x.value == "period"), None)


def on_r0(study: Study) -> str:
    model = study.model
    periods = dict.fromkeys(_period(node) for node in _output_nodes(study) if node.op in _OF_R0)
    sentences = []
    if None in periods:
        sentences.append(
            "R0 is the spectral radius of the next-generation matrix (van den Driessche and Watmough 2002), "
            "at each sample's own disease-free state."
        )
        if model.events or not model.autonomous:
            before = ", before any event" if model.events else ""
            sentences.append(f"It was taken with the coefficients of t = 0{before}.")
    if given := [period for period in periods if period]:
        text = (
            f"The periodic R0 (Bacaër and Guernaoui 2006; Wang and Zhao 2008), with period {listed(given)}, "
            "was taken about each sample's periodic disease-free solution"
        )
        timed = any("every" in event for event in model.events)
        sentences.append(f"{text}, with its timed events." if timed else f"{text}.")
    return " ".join(sentences)


def uses_rt(study: Study) -> bool:
    model = study.model
    in_events = [part for event in model.event_list for part in event.moving_parts]
    nodes = [*_output_nodes(study), *ex.walk([*tracked(study).values(), *in_events])]
    return any(is_computed_rt(model, node) for node in nodes)


def on_other_quantities(study: Study) -> str:
    sentences = []
    if uses_rt(study):
        sentences.append(
            "Rt is the spectral radius of the next-generation matrix with the susceptibles, totals and "
            "coefficients of time t."
        )
    if incidences(study):
        sentences.append("An incidence is the integral of its flow since the saved time before.")
    if study.model.events and any(
        "events" in x.support.leaves_out for x in functions_in(_output_nodes(study))
    ):
        sentences.append(
            "Equilibria and bifurcations are those of the model without its events, with each parameter at "
            "its starting value."
        )
    return " ".join(sentences)
