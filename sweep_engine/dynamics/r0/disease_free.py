"""A model split for the next-generation method: infected states, new infections, disease-free system."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep_engine.backends.batch import Values
from sweep_engine.dynamics.equilibria.laws import Laws, conservation_laws, counters, unread
from sweep_engine.dynamics.equilibria.system import AutonomousSystem, digest, general_form
from sweep_engine.dynamics.r0.flows import (
    Inferred,
    contagions,
    infectable,
    infer_new_infections,
    reached,
    transfers,
)
from sweep_engine.dynamics.r0.tolerances import TOLERANCE
from sweep_engine.errors import SweepError, located
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ONE, ZERO, fold, is_affine
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.tokens import plain
from sweep_engine.model import Model
from sweep_engine.system import features

_MAX_AFFINE = 48  # states; the elimination is unrolled


@dataclass(frozen=True, kw_only=True)
class Infection:
    """The infected states, and the rate of new infections into each."""

    infected: tuple[str, ...]
    terms: tuple[Expr, ...] | None  # None where an opaque function leaves them to be found numerically
    inferred: bool
    disputed: tuple[Expr, ...] = ()  # gains on which papers differ, by state, if there are any
    otherwise: tuple[Expr, ...] = ()  # the terms, with those counted the other way
    disputed_are_new: bool = False


@functools.lru_cache(maxsize=128)
def _inferred(system: AutonomousSystem, infected: tuple[str, ...]) -> Inferred:
    return infer_new_infections(dict(zip(system.states, system.rates)), infected)


def infection_of(model: Model, infected: str | Iterable[str] | None = None) -> Infection:
    """The model's own new-infection terms if they enter only these states; else inferred ones."""
    features.R0.require(model.system)
    given = (
        model.infected if infected is None else infected.split(",") if isinstance(infected, str) else infected
    )
    with located("infected"):
        names = tuple(dict.fromkeys(model.state_name(name) for name in given if plain(str(name)).strip()))
    if not names:
        raise SweepError(
            f"R0 needs to know which states of {model.name} are infected. Add a line such as "
            f'infected = ["{model.states[min(1, len(model.states) - 1)]}"] to the model, or use --infected.'
        )
    if model.new_infections and set(model.new_infections) <= set(names):
        terms = tuple(model.expression(model.new_infections.get(name, ZERO)) for name in names)
        return Infection(infected=names, terms=terms, inferred=False)
    if model.function:
        return Infection(infected=names, terms=None, inferred=True)
    return Infection(infected=names, inferred=True, **_inferred(general_form(model.system), names)._asdict())


def texts_by_state(model: Model, states: Sequence[str], terms: Sequence[Expr]) -> dict[str, str]:
    """The terms that are not 0, with the model's helpers called by their names."""
    labels = {node: name for name, node in model.definitions.items() if node.args and "(" not in name}
    return {state: ex.to_text(term, labels) for state, term in zip(states, terms) if term is not ZERO}


def new_infection_texts(model: Model, infection: Infection) -> dict[str, str] | None:
    """By state, the terms as the model gives them, or else the inferred ones that are not 0.

    None for an opaque function whose new infections are found numerically.
    """
    if infection.terms is None:
        return None
    if not infection.inferred:
        return dict(model.new_infections)
    return texts_by_state(model, infection.infected, infection.terms)


@dataclass(frozen=True, kw_only=True, eq=False)
class Split:
    """A system parted into its infected states and the system that is left without them."""

    whole: AutonomousSystem
    free: AutonomousSystem  # the states that move when there is no disease
    infected: tuple[str, ...]
    terms: tuple[Expr, ...] | None
    susceptible: tuple[str, ...]
    laws: Laws  # of `free`
    closed: bool  # whether the disease-free state depends on the initial values
    immune: tuple[str, ...]  # recovered states that are emptied at the start, though nobody would leave them
    others: tuple[str, ...]  # the states of other infections

    @cached_property
    def key(self) -> str:
        return digest(self.terms or (), self.whole.key, self.infected, self.susceptible, self.laws.pivots)

    @cached_property
    def places(self) -> np.ndarray:
        return np.array([self.whole.states.index(name) for name in self.infected])

    @cached_property
    def affine(self) -> bool:
        free = self.free
        simple = not free.opaque and not self.laws.varying and len(free.states) <= _MAX_AFFINE
        return not free.states or simple and is_affine(free.rates, free.states)


def _probed(system: AutonomousSystem) -> tuple[np.ndarray, Values]:
    rng = np.random.default_rng(0)
    x = abs(system.probes(rng))
    return x, system.generic_values(rng, x.shape[1:])


def _susceptible(system: AutonomousSystem, infection: Infection) -> list[str]:
    others = [state for state in system.states if state not in infection.infected]
    if infection.terms is not None:
        found = infectable(
            dict(zip(system.states, system.outline.rates)), infection.infected, infection.terms
        )
        return [state for state in others if state in found]
    x, values = _probed(system)
    rows = [system.states.index(name) for name in infection.infected]
    n = len(x)
    x[rows] *= TOLERANCE.probe_infection
    rates = system.rhs(x[:, None] * (1 - np.eye(n, n + 1))[:, :, None], values)[rows]
    lowers = (rates[:, :n] < rates[:, n:] - TOLERANCE.probe_drop * abs(rates[:, n:])).mean(2).max(0) > 0.5
    return [state for state, found in zip(system.states, lowers) if found and state in others]


def _moves(system: AutonomousSystem, infected: Sequence[str]) -> list[tuple[str, str]]:
    """The transfers; for an opaque function, all pairs within a conserved population."""
    idle = unread(system)
    if not system.opaque:
        general = general_form(system.outline)
        return transfers(dict(zip(general.states, general.rates)), infected, [system.states[k] for k in idle])
    rows = [row for row in conservation_laws(system, idle).constant if np.isin(row, (0, 1)).all()]
    groups = [[state for state, weight in zip(system.states, row) if weight] for row in rows]
    return [(a, b) for group in groups for a in group if a in infected for b in group]


def _life_cycle(system: AutonomousSystem, infected: Sequence[str], susceptible: Sequence[str]) -> set[str]:
    """The states that both come from the susceptible and turn into them without disease, as larvae do."""
    if system.opaque:
        return set()
    rates = fold(system.rates, dict.fromkeys(infected, ZERO))
    moves = transfers(dict(zip(system.states, rates)), infected, ())
    return reached(susceptible, moves) & reached(susceptible, [(b, a) for a, b in moves])


def _starts_without_disease(
    system: AutonomousSystem,
    infected: Sequence[str],
    susceptible: Sequence[str],
    moves: Sequence[tuple[str, str]],
) -> dict[str, Expr]:
    """The initial state, with the infected and recovered given back to their population's susceptibles."""
    starts = dict(zip(system.states, system.starts))
    staying = {*susceptible, *_life_cycle(system, infected, susceptible)}
    gone = reached(infected, [(a, b) for a, b in moves if b not in staying])
    links = [*moves, *((b, a) for a, b in moves)]
    out = {state: ZERO if state in gone else start for state, start in starts.items()}
    for state in susceptible:
        population = reached([state], links)
        peers = [other for other in susceptible if other in population]
        returned = ex.total(starts[other] for other in starts if other in population & gone)
        if len(peers) > 1:
            present = ex.total(starts[other] for other in peers)
            share = ex.product([starts[state], Expr("inv", [present])])
            share = Expr("where", [present, share, ONE if state == peers[0] else ZERO])
            returned = ex.product([returned, share])
        out[state] = fold([ex.total([starts[state], returned])], {})[0]
    return out


def _static(system: AutonomousSystem) -> tuple[list[str], tuple[int, ...]]:
    """The states whose rate is zero throughout, and the places of those that lose nothing of their own."""
    x, values = _probed(system)
    n = len(x)
    rates = system.trial.rhs(x[:, None] * (1 + np.eye(n, n + 1))[:, :, None], values)
    still = (np.nan_to_num(rates[:, n]) == 0).all(1) & np.isfinite(rates[:, n]).any(1)
    absorbing = tuple(k for k in range(n) if not (rates[k, k] < rates[k, n]).any())
    return [state for state, found in zip(system.states, still) if found], absorbing


def _other_infections(free: AutonomousSystem, susceptible: Sequence[str]) -> tuple[str, ...]:
    """The states that spread among the susceptible by contact, and that never arise where they are absent."""
    if free.opaque or is_affine(free.rates, free.states):
        return ()
    x, values = _probed(free)
    found: set[str] = set()
    for state, spreading in contagions(dict(zip(free.states, free.rates)), susceptible).items():
        absent = np.array(free.states) != state
        for _ in free.states:
            absent &= ~(abs(free.trial.rhs(x * ~absent[:, None], values)) > 0).any(1)
        found |= spreading.intersection(np.array(free.states)[absent])
    return tuple(state for state in free.states if state in found)


def _split(system: AutonomousSystem, infection: Infection, removed: tuple[str, ...] = ()) -> Split:
    """The other infections that are `removed` are absent too."""
    absent = (*infection.infected, *removed)
    susceptible = [state for state in _susceptible(system, infection) if state not in removed]
    moves = _moves(system, absent)
    starts = _starts_without_disease(system, absent, susceptible, moves)
    free = system.holding({state: starts[state] for state in (*absent, *counters(system))}, starts)
    still = _static(free)[0] if free.states else []
    free = free.holding({state: starts[state] for state in still})
    laws = conservation_laws(free, _static(free)[1] if free.states else ())
    terms = infection.terms and tuple(fold(infection.terms, dict.fromkeys([*system.zeros, "t"], ZERO)))
    emptied = {state for state in system.states if starts[state] is ZERO and state not in absent}
    immune = reached(emptied & free.held.keys(), [(b, a) for a, b in moves if a in emptied])
    return Split(
        whole=system,
        free=free,
        infected=infection.infected,
        terms=terms,
        susceptible=tuple(susceptible),
        laws=laws,
        closed=bool(len(laws)) or not set(still).isdisjoint(susceptible),
        immune=tuple(state for state in system.states if state in immune),
        others=removed or _other_infections(free, susceptible),
    )


@functools.lru_cache(maxsize=256)
def split_by_infection(system: AutonomousSystem, infection: Infection) -> Split:
    """Another infection is left out if it would use up a closed population, and so could not last."""
    parts = _split(system, infection)
    if parts.others and (without := _split(system, infection, parts.others)).closed:
        kept, left = (len(x.free.states) - len(x.laws) for x in (parts, without))
        if left < kept - len(parts.others):
            return without
    return parts
