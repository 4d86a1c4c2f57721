"""The autonomous system whose equilibria are sought, and the grouping of samples that share its structure."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sweep_engine.backends import Program, SampleFunction
from sweep_engine.backends.batch import Batch, Rows, Values
from sweep_engine.dynamics.equilibria import switches
from sweep_engine.dynamics.equilibria.switches import Sides
from sweep_engine.errors import SweepError
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ZERO, fold, magnitudes
from sweep_engine.expressions.arithmetic import evaluate, evaluate_all
from sweep_engine.expressions.expression import Expr
from sweep_engine.model import Model
from sweep_engine.numerics.arrays import Array
from sweep_engine.system import System

Kernel = Callable[[Values, Array], dict[str, Array]]  # of one sample's values and its extra inputs


def one_sample(values: Values) -> Batch:
    return Batch(values=values, count=1)


def tabulate(expressions: Iterable[Expr], batch: Batch) -> np.ndarray:
    """One row an expression, one column a sample."""
    rows = [np.broadcast_to(x, batch.count) for x in evaluate(expressions, batch.values)]
    return np.array(rows, float).reshape(len(rows), batch.count)


def digest(expressions: Iterable[Expr], *more: Any) -> str:
    return hashlib.sha256(repr((Expr("list", expressions), more)).encode()).hexdigest()


def alike(marks: Sequence[Array], count: int) -> Iterator[tuple[list[Any], Rows]]:
    """Groups the samples on which every mark, a number or a column, has the same value."""
    differing = [x for x in marks if np.ndim(x) and (x != x[:1]).any()]
    groups: list[Any] = [slice(0, count)] if count else []
    if differing:
        label = np.zeros(count, int)
        for column in differing:
            kinds, index = np.unique(column, return_inverse=True)
            label = np.unique(label * len(kinds) + index, return_inverse=True)[1]
        groups = np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])
    for rows in groups:
        first = rows[0] if differing else 0
        yield [x[first] if np.ndim(x) else x for x in marks], rows


@dataclass(frozen=True, kw_only=True, eq=False)
class AutonomousSystem:
    """x' = f(x, p) over some of a model's states, while the others are held. It carries no values."""

    outline: System
    states: tuple[str, ...]
    rates: tuple[Expr, ...]  # empty for an opaque function
    starts: tuple[Expr, ...]
    held: Mapping[str, Expr]
    zeros: tuple[str, ...] = ()  # parameters that are 0
    ties: tuple[tuple[str, str], ...] = ()  # parameters that are equal, such as a birth and a death rate
    sides: Sides = ()  # of the switches on parameters, which are set in `rates`

    @cached_property
    def key(self) -> str:
        """All that a kernel depends on."""
        parts = [*self.rates, *self.starts, *self.held.values()]
        return digest(parts, self.outline.key, self.states, list(self.held))

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        mine = (self.key, self.zeros, self.ties)
        return isinstance(other, AutonomousSystem) and mine == (other.key, other.zeros, other.ties)

    @property
    def opaque(self) -> bool:
        return self.outline.function is not None

    @cached_property
    def places(self) -> list[int]:
        """Where the moving states stand among the model's."""
        return [self.outline.states.index(state) for state in self.states]

    @cached_property
    def held_places(self) -> tuple[int, ...]:
        return tuple(k for k, state in enumerate(self.outline.states) if state in self.held)

    @cached_property
    def orders(self) -> list[Expr] | None:
        return None if self.outline.orders is None else [self.outline.orders[k] for k in self.places]

    @cached_property
    def magnitudes(self) -> list[Expr]:
        return magnitudes(self.rates, self.states)

    def holding(self, held: Mapping[str, Expr], starts: Mapping[str, Expr] | None = None) -> AutonomousSystem:
        """The system that is left when these states are fixed at expressions of the inputs."""
        kept = [k for k, state in enumerate(self.states) if state not in held]
        return dataclasses.replace(
            self,
            states=tuple(self.states[k] for k in kept),
            rates=() if self.opaque else tuple(fold([self.rates[k] for k in kept], held)),
            starts=tuple((starts or {}).get(self.states[k], self.starts[k]) for k in kept),
            held={**self.held, **held},
        )

    def whole(self, x: Array, values: Values, xp: Any = np) -> Array:
        """All the model's states, from the moving ones. States are the first axis of both."""
        known = dict(zip([*self.states, *self.held], [*x, *evaluate(self.held.values(), values, xp)]))
        return xp.stack([known[state] + xp.zeros(x.shape[1:]) for state in self.outline.states])

    def at(self, expressions: Sequence[Expr], x: Array, values: Values, xp: Any = np) -> Array:
        results = evaluate(expressions, {**values, **dict(zip(self.states, x))}, xp)
        if xp is np:
            results = [np.broadcast_to(y, x.shape[1:]) for y in results]
        return xp.stack(results) if results else x[:0]

    def rhs(self, x: Array, values: Values, xp: Any = np) -> Array:
        if self.opaque:
            return self.outline.rhs(0.0, self.whole(x, values, xp), values, xp)[np.array(self.places, int)]
        return self.at(self.rates, x, values, xp)

    def rates_and_sizes(self, x: np.ndarray, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """f, and the size of each rate's terms. An opaque rate counts as one term."""
        f = self.rhs(x, values)
        return f, abs(f) if self.opaque else self.at(self.magnitudes, x, values)

    @cached_property
    def trial(self) -> AutonomousSystem:
        """The system to evaluate at `generic_values`: what holds for it there holds at all values."""
        if self.opaque:
            return self
        rng = np.random.default_rng(0)
        x = self.probes(rng)
        values = {name: rng.uniform(0.15, 0.9, x.shape[1]) for name in self.outline.inputs}
        known = evaluate_all(self.rates, {**values, **dict(zip(self.states, x)), "t": 0.0})
        rates = switches.with_unknowns(self.rates, self.states, switches.unturned(self.rates, known))
        return dataclasses.replace(self, rates=tuple(rates))

    @cached_property
    def _trial_names(self) -> list[str]:
        return [name for name in ex.names_in(self.trial.rates) if name not in self.states]

    def generic_values(self, rng: np.random.Generator, shape: tuple[int, ...] = ()) -> dict[str, Array]:
        """Inputs with no coincidence but this system's zeros and ties."""
        names = dict.fromkeys([*self.outline.inputs, *self._trial_names])
        values: dict[str, Array] = {name: rng.uniform(0.15, 0.9, shape) for name in names}
        for name, other in self.ties:
            values[name] = values[other]
        return values | dict.fromkeys(self.zeros, 0.0)

    def probes(self, rng: np.random.Generator) -> np.ndarray:
        """Scattered states. Some are of extreme size, to reach terms that a threshold switches on."""
        n = len(self.states)
        sizes = np.concatenate([np.ones(2 * n + 8), 10.0 ** np.arange(-6, 13)])
        x = np.exp(rng.uniform(-3, 0.5, (n, len(sizes)))) * sizes
        return x if self.outline.nonnegative else x * rng.choice([-1, 1, 1], x.shape)

    def run(
        self, key: Any, build: Callable[[], Kernel], batch: Batch, extra: Sequence[Array]
    ) -> dict[str, np.ndarray]:
        """Maps what `build` returns, a function of (values by name, extra inputs), over samples."""
        names = self.outline.inputs

        def unpacking() -> SampleFunction:
            function = build()
            return lambda x: function(dict(zip(names, x)), x[len(names) :])

        columns = [*batch.columns(names), *extra]
        program = Program(key=(key, self.key), inputs=len(columns), build=unpacking, portable=not self.opaque)
        return batch.backend.run(program, columns, batch.count)


@functools.lru_cache(maxsize=64)
def general_form(system: System) -> AutonomousSystem:
    """With every state moving, and no parameter taken to be 0."""
    return AutonomousSystem(
        outline=system, states=system.states, rates=system.rates, starts=system.starts, held={}
    )


@functools.lru_cache(maxsize=512)
def specialised(
    general: AutonomousSystem, zeros: tuple[str, ...], ties: tuple[tuple[str, str], ...], sides: Sides = ()
) -> AutonomousSystem:
    rates = fold(switches.on_sides(general.rates, sides), dict.fromkeys(zeros, ZERO))
    if not general.outline.autonomous and (general.opaque or "t" in ex.names_in(rates)):
        raise SweepError(
            "the equations depend on time t, so the model has no equilibria. "
            "Set the size of the forcing to 0, or replace the terms in t by parameters."
        )
    return dataclasses.replace(general, rates=tuple(rates), zeros=zeros, ties=ties, sides=sides)


@functools.lru_cache(maxsize=64)
def _switches_on_parameters(general: AutonomousSystem) -> list[Expr]:
    return switches.on_parameters(general.rates, general.states)


def systems(
    model: Model, batch: Batch, rewritten: System | None = None
) -> Iterator[tuple[AutonomousSystem, Rows]]:
    """The samples, grouped by the coincidences that change a model's structure.

    A parameter that is 0 or a switch removes terms, and two that are equal can conserve a total.
    Equality is sought only between parameters that are equal in `model`, so a sample's group depends on
    no other sample. `rewritten` is taken in place of the model's own system.
    """
    names = list(model.parameters)
    pairs = list[tuple[str, str]]()
    for k, name in enumerate(names):
        pairs += [(name, x) for x in names[:k] if model.values[x] == model.values[name] != 0][-8:]
    values = batch.values
    marks = [values[name] == 0 for name in names] + [values[a] == values[b] for a, b in pairs]
    general = general_form(rewritten or model.system)
    set_here = _switches_on_parameters(general)
    known = evaluate_all([x for switch in set_here for x in switches.deciders(switch)], values)
    first_side = len(marks)
    marks += [switches.side(switch, known) for switch in set_here]
    for found, rows in alike(marks, batch.count):
        sides = tuple(zip(set_here, map(int, found[first_side:])))
        zeros = tuple(name for name, mark in zip(names, found) if mark)
        ties = tuple(pair for pair, mark in zip(pairs, found[len(names) :]) if mark)
        yield specialised(general, zeros, ties, sides), rows
