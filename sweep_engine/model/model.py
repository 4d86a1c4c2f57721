"""A model: named states, their rates of change, and values for every input."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import InitVar, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sweep_engine.equations.axes import flatten
from sweep_engine.equations.functions import Functions, argument
from sweep_engine.equations.series import as_series
from sweep_engine.equations.statements import (
    CONSTANTS,
    ParsedEquations,
    as_number,
    check_callable_name,
    parse_equations,
    resolve,
)
from sweep_engine.errors import SweepError, did_you_mean, located
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.misprints import mended_aloud, warn_of_arithmetic
from sweep_engine.expressions.parser import check_names, parse
from sweep_engine.expressions.tokens import plain_name, uncommented_lines
from sweep_engine.model.events import read_events, tidy_events
from sweep_engine.model.fields import by_name, checked_table, in_plain_types, is_ours
from sweep_engine.model.indexed.indexing import expand, is_indexed
from sweep_engine.model.latex import to_latex
from sweep_engine.model.lookalikes import warn_of_lookalikes
from sweep_engine.system import System, features
from sweep_engine.system.event import Event
from sweep_engine.system.opaque import OpaqueFunction

Order = float | str
_NOTEBOOK_CHARACTERS = 10_000  # MathJax stalls on much more
_copying = ContextVar("copying", default=False)  # a copy does not repeat the warnings on its equations


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Model:
    """y' = f(t, y, p), or with `order` the Caputo system D^a y = f(t, y, p).

    The fields are the keys of a model file. Indexed equations and arrays are written out at once, so a
    Model holds plain names only. `equations` may be a list of lines, and may be pasted from LaTeX or a
    program; the Model holds their translation.
    """

    name: str = "model"
    description: str = ""
    equations: str
    parameters: Mapping[str, float] = field(default_factory=dict)
    initial: Mapping[str, float | str] = field(default_factory=dict)
    infected: Sequence[str] = ()
    new_infections: Mapping[str, str] = field(default_factory=dict)
    order: Order | Mapping[str, Order] | None = None
    nonnegative: bool = True
    descriptions: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    series: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    events: Sequence[Mapping[str, Any]] = ()
    function: OpaqueFunction | None = None  # Python code that the equation language cannot express
    indices: InitVar[Mapping[str, int | Sequence[str]] | None] = None

    def __post_init__(self, indices: Mapping[str, int | Sequence[str]] | None) -> None:
        fields = in_plain_types(vars(self))
        if not is_ours(fields, indices or {}):
            from sweep_engine.readers.pasted.fields import translated

            fields |= translated(fields)
        is_new = not _copying.get()
        for line in uncommented_lines(fields["equations"]) if is_new else ():
            warn_of_arithmetic(line.strip())
        self._assign(fields)
        self._settle(indices)
        if is_new:
            warn_of_lookalikes(self.written, self.parameters)

    def _settle(self, indices: Mapping[str, int | Sequence[str]] | None) -> None:
        """Brings each field to the form that is stored, and checks it."""
        if is_indexed(vars(self)):
            self._assign(expand(vars(self), indices or {}))
        self._tidy_names()
        self._check_initial()
        for order in evaluate(self.orders or (), self.values):
            if not 0 < order <= 1:
                raise SweepError(
                    f"order: {self.order!r} comes to {order:g}, but a Caputo order lies in (0, 1]."
                )
        self._check_states("infected", self.infected)
        self._check_states("new_infections", self.new_infections)
        for state, text in self.new_infections.items():
            with located(f"new_infections.{state}"):
                self._expand(self.parse(text))
                if self.infected and state not in self.infected:
                    raise SweepError("new infections can only enter an infected state. Add it to `infected`.")
        if self.event_list or self.arities:  # reading events checks them, and writing rates out, functions
            self._check_starts_in(self.written_out)

    def _assign(self, fields: Mapping[str, Any]) -> None:
        for key, value in fields.items():
            object.__setattr__(self, key, value)

    def _tidy_names(self) -> None:
        self._assign({"parameters": by_name(self.parameters, "parameters", as_number)})
        for name in self.series:
            with located(f"series.{name}"):
                check_callable_name(name)
                if name in self.parameters:
                    raise SweepError(f"'{name}' is also a parameter. Rename one of them.")
        tidy = {
            "initial": by_name(self.initial, "initial", self._number_or_text),
            "events": tidy_events(self.events, self._number_or_text),
            "new_infections": by_name(self.new_infections, "new_infections", str),
            "descriptions": by_name(self.descriptions, "descriptions", str),
            "units": by_name(self.units, "units", str),
        }
        infected = (state for name in self.infected for state in self._members(plain_name(name)))
        self._assign({**tidy, "infected": tuple(dict.fromkeys(infected))})
        if isinstance(self.order, Mapping):
            self._assign({"order": by_name(self.order, "order", self._number_or_text) or None})
        elif self.order is not None:
            with located("order"):
                self._assign({"order": self._number_or_text(self.order)})

    def _number_or_text(self, value: Any) -> float | str:
        value = mended_aloud(value) if isinstance(value, str) else value
        parts = ex.walk([self.parse(value)]) if isinstance(value, str) else ()
        return value if any(x.op in ("name", "call", "Rt") for x in parts) else as_number(value)

    def _members(self, name: str) -> list[str]:
        """The states that an indexed state was written out to, known by the helper for their total."""
        total = self.written.helpers.get(name, ex.name(name))
        if total.op == "name" and not total.value.startswith(f"{name}_"):  # a long sum has a label
            total = self.written.helpers.get(total.value, total)
        terms = total.args if total.op == "add" else [total]
        if all(x.op == "name" and x.value.startswith(f"{name}_") for x in terms):
            return [x.value for x in terms]
        return [name]

    def _check_initial(self) -> None:
        self._check_states("initial", self.initial)
        if missing := [state for state in self.states if state not in self.initial]:
            raise SweepError(
                f"initial: {', '.join(missing[:20])} has no initial value. "
                f"Add one such as {missing[0]}(0) = 1, in a model file under [initial]."
            )
        for state, start in zip(self.states, evaluate(self.starts, self.values)):
            if not math.isfinite(start):
                raise SweepError(f"initial.{state}: this comes to {start}; it must be a finite number.")

    def _check_states(self, section: str, names: Iterable[str]) -> None:
        with located(section):
            for name in names:
                self.state_name(name)

    @classmethod
    def from_function(cls, function: Callable[[Any, Any, Mapping[str, Any]], Any], **fields: Any) -> Model:
        """A model from `function(t, y, p)` written in `jax.numpy`.

        `y` is a vector in the order of `initial`, and `p` maps parameter names to values. The other
        arguments are the fields of `Model`.
        """
        from sweep_engine.model.python import trace

        given = fields.get("parameters", {})
        for section in ("parameters", "initial"):
            fields[section] = flatten(fields.get(section, {}), section)
        states, parameters = (list(by_name(fields[key], key, str)) for key in ("initial", "parameters"))
        if both := set(states) & set(parameters):
            raise SweepError(f"'{min(both)}' is both a state and a parameter. Rename one of them.")
        shapes = {key: np.shape(value) for key, value in given.items()}
        equations, opaque = trace(function, states, parameters, shapes)
        name = getattr(function, "__name__", "model").strip("<>")
        return cls(**{"name": name, **fields}, equations=equations, function=opaque)

    @cached_property
    def written(self) -> ParsedEquations:
        """The rates and helpers as they were typed."""
        if self.function:
            return ParsedEquations(dict.fromkeys(self.function.states, ex.number(0)), {}, {})
        with located("equations"):
            return parse_equations(self.equations, tuple(self.parameters), tuple(self.series))

    @cached_property
    def arities(self) -> dict[str, int]:
        """Of the model's own functions and series."""
        return dict.fromkeys(self.series, 1) | {
            name: len(x.arguments) for name, x in self.written.functions.items()
        }

    def parse(self, text: str) -> Expr:
        """As written, with calls of the model's own functions and series."""
        return parse(text, {"Rt": (0, 0)}, self.arities)

    @cached_property
    def _functions(self) -> Functions:
        bodies = {
            name: (1, Expr("series", [argument(0)], as_series(name, x))) for name, x in self.series.items()
        }
        for name, (arguments, body) in self.written.functions.items():
            placeholders = {x: argument(k) for k, x in enumerate(arguments)}
            bodies[name] = len(arguments), ex.substitute([body], placeholders)[0]
        with located("equations"):
            return Functions(bodies)

    def inlined(self, roots: Iterable[Expr]) -> list[Expr]:
        """With each call of the model's own functions written out."""
        if not self.arities:
            return list(roots)
        functions = copy.copy(self._functions)  # which counts the operations that it writes
        return [functions.inline(root) for root in roots]

    def defines(self, name: str) -> bool:
        return name in self._known_names

    @cached_property
    def states(self) -> tuple[str, ...]:
        return tuple(self.written.rates)

    @cached_property
    def definitions(self) -> dict[str, Expr]:
        """Each helper and constant in terms of time, states and parameters."""
        taken = {*self.parameters, *self.states}
        constants = {key: value for key, value in CONSTANTS.items() if key not in taken}
        spellings = {f"{key}(t)": ex.name(key) for key in self.written.lines if key not in self.arities}
        helpers = {**self.written.helpers, **{key: Expr("call", [ex.name("t")], key) for key in self.series}}
        bodies = self.inlined(helpers.values())
        with located("equations"):
            return resolve({**constants, **spellings, **dict(zip(helpers, bodies))}, "helpers")

    @cached_property
    def rates(self) -> tuple[Expr, ...]:
        """The right-hand sides with helpers written out. Empty for an opaque function."""
        return () if self.function else tuple(ex.substitute(self.written_out, self._start_formulas))

    @property
    def written_out(self) -> list[Expr]:
        """The rates, in which an initial value such as S(0) is still a name."""
        return ex.substitute(self.inlined(self.written.rates.values()), self.definitions)

    @cached_property
    def event_list(self) -> tuple[Event, ...]:
        """`events` as expressions."""
        return read_events(self, self.events)

    @cached_property
    def changed_parameters(self) -> tuple[str, ...]:
        """Those that an event sets. Each one's input is its value at the start."""
        changed = {name for event in self.events for name in event.get("set", ())}
        return tuple(name for name in self.parameters if name in changed)

    def _check_starts_in(self, roots: Iterable[Expr]) -> None:
        """Written out, such a formula would follow the parameter, and no longer be the initial value."""
        for name in ex.names_in(roots) if self.changed_parameters else ():
            formula = self._start_formulas.get(name, ex.number(0))
            if both := [x for x in ex.names_in([formula]) if x in self.changed_parameters]:
                raise SweepError(
                    f"{name} is used during the run, and its formula holds '{both[0]}', which an event sets. "
                    f"Give the formula a parameter of its own."
                )

    @cached_property
    def _start_formulas(self) -> dict[str, Expr]:
        return {f"{state}(0)": start for state, start in zip(self.states, self.starts)}

    @cached_property
    def values(self) -> dict[str, float]:
        """The model's inputs: each parameter, then as `S(0)` each initial value that is a number."""
        starts = {f"{state}(0)": self.initial[state] for state in self.states}
        return {**self.parameters, **{key: x for key, x in starts.items() if not isinstance(x, str)}}

    @cached_property
    def starts(self) -> tuple[Expr, ...]:
        """The initial state in terms of the inputs."""
        at_zero = {"t": ex.number(0), **{state: ex.name(f"{state}(0)") for state in self.states}}
        formulas = {}
        for state, value in self.initial.items():
            if isinstance(value, str):
                with located(f"initial.{state}"):
                    formulas[f"{state}(0)"] = self._expand(self.parse(value))
        formulas = dict(zip(formulas, ex.substitute(formulas.values(), at_zero)))
        with located("initial"):
            return tuple(
                ex.substitute([at_zero[state] for state in self.states], resolve(formulas, "values"))
            )

    @cached_property
    def orders(self) -> tuple[Expr, ...] | None:
        """The Caputo order of each state in terms of the parameters; None for an ODE."""
        if self.order is None:
            return None
        with located("order"):
            if isinstance(self.order, Mapping):
                table = dict(self.order)
                self._check_states("table", table)
            else:
                table = dict.fromkeys(self.states, self.order)
            given = [table.get(state, 1) for state in self.states]
            orders = tuple(self._expand(self.parse(x)) if isinstance(x, str) else ex.number(x) for x in given)
            for order in set(orders):
                check_names(order, self.parameters)
        return orders

    @cached_property
    def _known_names(self) -> dict[str, None]:
        starts = (f"{state}(0)" for state in self.states)
        return dict.fromkeys([*self.states, *self.parameters, *self.definitions, "t", *starts])

    def _expand(self, expression: Expr) -> Expr:
        (expression,) = self.inlined([expression])
        if any(node.op == "Rt" for node in ex.walk([expression])):
            raise SweepError("Rt cannot stand here: it is computed from the equations and their states.")
        check_names(expression, self._known_names)
        return ex.substitute([expression], self.definitions)[0]

    def expression(self, source: str | Expr) -> Expr:
        """An expression over this model's names, in terms of time, states and inputs.

        The effective reproduction number stays as `Expr("Rt")`.
        """
        roots = self.inlined([self.parse(source) if isinstance(source, str) else source])
        roots = ex.substitute(roots, {name: Expr("Rt") for name in ("Rt", "R_t") if not self.defines(name)})
        check_names(roots[0], self._known_names)
        roots = ex.substitute(roots, self.definitions)
        self._check_starts_in(roots)
        return ex.substitute(roots, self._start_formulas)[0]

    @cached_property
    def system(self) -> System:
        """What solvers and analyses take. Models that differ only in values or comments have equal ones."""
        return System(
            name=self.name,
            states=self.states,
            parameters=tuple(self.parameters),
            inputs=tuple(self.values),
            rates=self.rates,
            starts=self.starts,
            nonnegative=self.nonnegative,
            orders=self.orders,
            events=self.event_list,
            series=tuple(as_series(name, table) for name, table in self.series.items()),
            function=self.function,
        )

    @property
    def key(self) -> str:
        return self.system.key

    @property
    def autonomous(self) -> bool:
        return self.system.autonomous

    def state_name(self, name: str) -> str:
        """The plain spelling of a state; refuses anything else."""
        spelled = plain_name(name)
        if spelled not in self.written.rates:
            raise SweepError(f"'{name}' is not a state.{did_you_mean(spelled, self.states)}")
        return spelled

    def input_name(self, name: str) -> str:
        """The plain spelling of a parameter or an initial value such as `S(0)`; refuses anything else."""
        spelled = plain_name(name)
        if spelled in self.parameters or spelled.endswith("(0)") and spelled[:-3] in self.initial:
            return spelled
        if spelled in self.initial:
            raise SweepError(f"'{name}' is a state. For its initial value write {spelled}(0).")
        known = [*self.parameters, *(f"{state}(0)" for state in self.states)]
        family = spelled.removesuffix("(0)")
        entries = [x for x in known if x.startswith(f"{family}_")]
        if spelled in self.series:
            raise SweepError(
                f"'{name}' is a series, so it is not an input. Scale it by a parameter, and vary that."
            )
        if spelled in self.written.helpers and self._members(spelled) == [spelled]:
            sources = [x for x in ex.names_in([self.expression(spelled)]) if x in self.values]
            advice = f" It depends on {', '.join(sources[:12])}." if sources else ""
            raise SweepError(f"'{name}' is computed by an equation, so it is not an input.{advice}")
        if entries:
            raise SweepError(f"'{name}' is not one input. Name an entry: {', '.join(entries[:12])}.")
        raise SweepError(f"'{name}' is not a parameter of {self.name}.{did_you_mean(spelled, known)}")

    def input_range(self, name: str, low: Any, high: Any) -> tuple[str, float, float]:
        """The plain spelling of an input, and the ends of a range for it as finite numbers in order."""
        name = self.input_name(name)
        with located(f"the range of {name}"):
            low = as_number(low)
            high = as_number(high)
            if not low < high:
                raise SweepError(
                    f"it runs from {low:.12g} to {high:.12g}, but LOW must be less than HIGH. "
                    "Give a lower value, then a higher."
                )
        return name, low, high

    def with_values(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> Model:
        """A copy with other parameter or initial values: `model.with_values({"S(0)": 900}, beta=0.3)`."""
        parameters = dict(self.parameters)
        initial = dict(self.initial)
        changes = {**checked_table({} if values is None else values, "values"), **more}
        for key, value in changes.items():
            name = self.input_name(key)
            with located(name):
                if name in parameters:
                    parameters[name] = as_number(value)
                else:
                    initial[name[:-3]] = as_number(value)
        if not changes:
            return self
        return _rebuild(_fields(self) | {"parameters": parameters, "initial": initial}, type(self))

    def rhs(self, t: Any, y: Any, values: Mapping[str, Any] | None = None, xp: Any = np) -> Any:
        """f(t, y, p), with states along the first axis. NumPy takes many points; `xp` may be jax.numpy."""
        values = self.values if values is None else values
        if hasattr(y, "iloc") and y.ndim == 1:  # a Series, by its labels if they are the states
            y = (y[list(self.states)] if set(self.states) <= set(y.index) else y).to_numpy(float)
        features.RATES.require(self.system)
        return self.system.rhs(t, y, values, xp)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (_fields(self),)

    def __repr__(self) -> str:
        states = ", ".join(self.states[:20]) + (", ..." if len(self.states) > 20 else "")
        kind = "ODE" if self.order is None else "Caputo"
        return f"<Model {self.name}: {kind}, states {states}; {len(self.parameters)} parameters>"

    def _repr_latex_(self) -> str | None:
        """None makes a notebook fall back on the plain summary."""
        if self.function or features.WRITING.lacks(self.system) or len(self.equations) > _NOTEBOOK_CHARACTERS:
            return None
        return f"$$\n{to_latex(self)}\n$$"


def _fields(model: Model) -> dict[str, Any]:
    return {entry.name: getattr(model, entry.name) for entry in dataclasses.fields(model)}


def _rebuild(fields: dict[str, Any], kind: type[Model] = Model) -> Model:
    token = _copying.set(True)
    try:
        return kind(**fields)
    finally:
        _copying.reset(token)
