"""The basic reproduction number of one model, with all that goes into it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sweep_engine.dynamics.equilibria.centre import attracting
from sweep_engine.dynamics.equilibria.sweep import solve_system
from sweep_engine.dynamics.equilibria.system import one_sample
from sweep_engine.dynamics.r0.at_start import note_on_time, systems_at_start
from sweep_engine.dynamics.r0.caveats import SEVERAL_STATES
from sweep_engine.dynamics.r0.disease_free import (
    Infection,
    Split,
    infection_of,
    new_infection_texts,
    split_by_infection,
)
from sweep_engine.dynamics.r0.dispute import dispute
from sweep_engine.dynamics.r0.elasticities import Elasticities, elasticities
from sweep_engine.dynamics.r0.formula import ClosedForm, closed_form_of
from sweep_engine.dynamics.r0.next_generation import Fault
from sweep_engine.dynamics.r0.periodic.api import checked_periodic, explained, start_of_period
from sweep_engine.dynamics.r0.periodic.sweep import mean_matrix, periodic_elasticities
from sweep_engine.dynamics.r0.sweep import Reproduction, reproduction_numbers
from sweep_engine.dynamics.r0.tolerances import TOLERANCE
from sweep_engine.errors import SweepError, located
from sweep_engine.model import Model, ModelSource, load_model
from sweep_engine.model.model import as_number
from sweep_engine.options import seconds

_SURE_DECIMALS = 6  # of an elasticity by differences


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class R0Result:
    """R0, the spectral radius of F V^-1. Rows and columns of F and V follow `infected`."""

    R0: float
    disease_free: dict[str, float]
    elasticities: dict[str, float]  # d log R0 / d log p; NaN where R0 is 0
    infected: tuple[str, ...]
    new_infections: dict[str, str]
    inferred: bool  # whether the new-infection terms were inferred, and not given by the model
    F: np.ndarray
    V: np.ndarray
    notes: tuple[str, ...]
    formula: str | None = None
    latex: str | None = None

    def __float__(self) -> float:
        return self.R0

    def __repr__(self) -> str:
        return f"<R0 = {self.R0:.10g} at {_point(self.disease_free, self.disease_free.values())}>"

    def _repr_latex_(self) -> str | None:
        return self.latex and f"$$R_0 = {self.latex}$$"


def _point(names: Iterable[str], x: Iterable[float]) -> str:
    return ", ".join(f"{name}={value + 0.0:.8g}" for name, value in zip(names, x))


def _split_of(model: Model, infection: Infection) -> Split:
    return split_by_infection(next(systems_at_start(model, one_sample(model.values)))[0], infection)


def _no_disease_free(model: Model, parts: Split) -> str:
    found = solve_system(parts.free, one_sample(model.values), thorough=True) if parts.free.states else None
    if found is None or found.stable.any():
        return "without disease the population dies out, so R0 is undefined. Check births and deaths."
    if not len(found.sample):
        return (
            "the model has no feasible disease-free equilibrium at these values, so R0 is undefined. "
            "Check that deaths can balance births when there is no disease."
        )
    points = "; ".join(_point(model.states, x) for x in found.state.T[:6])
    return (
        "no disease-free state is stable without disease (condition A5 of van den Driessche and Watmough), "
        f"so R0 is undefined. Not stable: {points}. Change the values so that the population settles."
    )


def _leak(model: Model, parts: Split) -> str:
    x = np.ones((len(model.states), 1))
    x[parts.places] = 0
    each = x * (1 + np.eye(len(x), len(x) + 1))
    rates = parts.whole.rhs(each, model.values)[parts.places]
    feeding = [
        s
        for s, moved in zip(model.states, (rates[:, :-1] > rates[:, -1:] + TOLERANCE.feeding).any(0))
        if moved
    ]
    remedy = f"If {', '.join(feeding)} carries infection, add it to `infected`; set" if feeding else "Set"
    return (
        "infection appears where there is none (condition A4 of van den Driessche and Watmough). "
        f"{remedy} any import of infection to 0."
    )


def _failed_condition(fault: Fault, names: tuple[str, ...], F: np.ndarray, V: np.ndarray) -> str:
    def element(matrix: np.ndarray, scores: np.ndarray) -> str:
        i, j = np.unravel_index(scores.argmax(), scores.shape)
        return f"[{names[i]}, {names[j]}] = {matrix[i, j]:.6g}"

    if fault == Fault.NEGATIVE_F:
        return (
            f"new infections are negative, F{element(F, -F)} (condition A1 of van den Driessche and "
            "Watmough). Check the signs of the parameters and the terms under [new_infections]."
        )
    if fault == Fault.POSITIVE_V:
        return (
            f"an empty infected state loses individuals, V{element(V, V - np.diag(V.diagonal()))} (condition "
            "A2 of van den Driessche and Watmough). List only terms of the rates under [new_infections]."
        )
    if fault == Fault.V_UNSTABLE:
        return (
            "the infected do not die out even without new infections: V has an eigenvalue with real part "
            f"{np.linalg.eigvals(V).real.min():.6g} (condition A5 of van den Driessche and Watmough). Check "
            "the rates of removal, or list every term that creates infection under [new_infections]."
        )
    return (
        "F or V is not finite at the disease-free state, so R0 is undefined. Look for 0/0, or for an "
        "infected state under a root or a power below 1."
    )


def explain(model: Model, infection: Infection) -> Reproduction:
    """R0 with details, or a SweepError that says why there is none."""
    found = reproduction_numbers(
        model, one_sample(model.values), infection=infection, details=True, thorough=True
    )
    fault = Fault(found.fault[0])
    if fault == Fault.NO_DISEASE_FREE:
        raise SweepError(_no_disease_free(model, _split_of(model, infection)))
    if fault == Fault.UNRESOLVED:
        raise SweepError(
            "the search for the disease-free state fails its own checks, so R0 is not given. "
            "`sweep equilibria` lists the states that it finds."
        )
    if fault == Fault.NOT_INVARIANT:
        raise SweepError(_leak(model, _split_of(model, infection)))
    if fault:
        raise SweepError(_failed_condition(fault, infection.infected, found.F[..., 0], found.V[..., 0]))
    return found


def _notes(model: Model, parts: Split) -> list[str]:
    notes = []
    if parts.closed:
        notes.append(
            "The population is closed, so the disease-free states form a continuum. This one has the initial "
            "population, with the infected and the recovered counted as susceptible, after it settles."
        )
    if not parts.affine:
        found = solve_system(parts.free, one_sample(model.values), thorough=True)
        total = len(found.sample)
        attracts = attracting(parts.free, one_sample(model.values), found)
        stable = found.state.T[attracts]
        if (attracts & ~found.stable).any():
            notes.append(
                "A disease-free state has a zero eigenvalue without disease. It attracts, so it counts."
            )
        if len(stable) > 1:
            notes.append(
                f"{len(stable)} disease-free states are stable without disease, and R0 is the largest of "
                f"their values: {'; '.join(_point(model.states, x) for x in stable[:6])}."
            )
        elif total > 1:
            notes.append(f"There are {total} disease-free states; only this one is stable without disease.")
    return notes


def _choices(model: Model, infection: Infection, changes: Elasticities) -> list[str]:
    """Where another number would be as right as the one given."""
    notes = []
    sides = zip(model.parameters, changes.upward[:, 0], changes.downward[:, 0])
    if two_sided := [f"{name} {up:g} and {down:g}" for name, up, down in sides if abs(up - down) > 0]:
        notes.append(
            "Two strains or groups tie for R0, so some elasticities have two sides. The one for an increase "
            f"is given. For an increase and a decrease: {'; '.join(two_sided[:12])}."
        )
    if text := dispute(model, infection):
        notes.append(f"{text}.")
    return notes


def _term_texts(model: Model, infection: Infection, parts: Split) -> dict[str, str]:
    if (texts := new_infection_texts(model, infection)) is not None:
        return texts
    return dict.fromkeys(infection.infected, f"all that vanishes with {', '.join(parts.susceptible)}")


def _sentences(*notes: str | None) -> list[str]:
    return [f"{note[0].upper()}{note[1:]}." for note in notes if note]


def _periodic_r0(model: Model, infection: Infection, period: float | str) -> R0Result:
    system = checked_periodic(model, infection, period)
    found = explained(system)
    batch = one_sample(model.values)
    names = list(model.parameters)
    F, V = (mean_matrix(system, x, batch, found.start, np.zeros(1))[..., 0] + 0.0 for x in system.matrices)
    note = "This is the periodic R0. The disease-free state, F and V are those at the start of a period."
    return R0Result(
        R0=float(found.r0[0]),
        disease_free=start_of_period(system, found),
        elasticities=dict(
            zip(names, periodic_elasticities(system, batch, names)[:, 0].round(_SURE_DECIMALS).tolist())
        ),
        infected=infection.infected,
        new_infections=new_infection_texts(model, infection) or {},
        inferred=infection.inferred,
        F=F,
        V=V,
        notes=(note,),
    )


def r0(
    model: ModelSource,
    *,
    infected: str | Iterable[str] | None = None,
    symbolic: bool = False,
    time_limit: float = 20.0,
    period: float | str | None = None,
) -> R0Result:
    """R0 by the next-generation matrix, at the disease-free state that is stable without disease.

    `infected` replaces the model's own list. `symbolic` adds the closed form, if one is found within
    `time_limit` seconds. Where R0 is undefined, a SweepError names the condition that fails.

    Of a model that changes with time, this is R0 with the coefficients of t = 0. With `period`, a number or a
    formula of parameters, it is the periodic R0.
    """
    model = load_model(model)
    with located("time_limit"):
        time_limit = as_number(time_limit)
    time_limit = seconds("time_limit", time_limit)
    infection = infection_of(model, infected)
    if period is not None:
        if symbolic:
            raise SweepError("the periodic R0 has no closed form. Leave out `symbolic`, or the period.")
        return _periodic_r0(model, infection, period)
    on_time = note_on_time(model, model.values)
    found = explain(model, infection)
    parts = _split_of(model, infection)
    if not parts.susceptible and infection.terms is None:
        raise SweepError("no susceptible state was found in the model's function. Give `new_infections`.")
    state = found.state[:, 0] + 0.0
    names = list(model.parameters)
    changes = elasticities(model, one_sample(model.values), found, names, infection=infection)
    closed = ClosedForm()
    if symbolic:
        closed = closed_form_of(model, infection, parts, state, float(found.r0[0]), time_limit)
    return R0Result(
        R0=float(found.r0[0]),
        disease_free=dict(zip(model.states, state.tolist())),
        elasticities=dict(zip(names, changes.upward[:, 0].tolist())),
        infected=infection.infected,
        new_infections=_term_texts(model, infection, parts),
        inferred=infection.inferred,
        F=found.F[..., 0] + 0.0,
        V=found.V[..., 0] + 0.0,
        notes=(
            *_sentences(on_time),
            *_notes(model, parts),
            *_sentences(*(text for text in found.doubts if text != SEVERAL_STATES)),
            *closed.notes,
            *_choices(model, infection, changes),
        ),
        formula=closed.formula,
        latex=closed.latex,
    )
