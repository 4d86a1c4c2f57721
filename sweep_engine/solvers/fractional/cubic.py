"""The L1-2-3 scheme on steps of any length: implicit, of order 4 - a, and the third-order BDF at a = 1.

    D^a y(t) = integral((t - s)^-a y'(s), s = 0..t) / Gamma(1 - a) = f(t, y)

On each step y is the cubic through the new point and the last three. The newest step is integrated exactly,
and the older ones through memory modes, so a step costs the same however long the history is. The error
estimate is the new point's distance from the last cubic. It shortens the steps wherever y behaves like
t^a, at the start and after each switch. The memory holds y and not f, so a stiff transient cannot ring in it.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.expressions import expression as ex
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import choose, larger, rarely, smaller, vector
from sweep_engine.numerics.curves import polynomial
from sweep_engine.numerics.linear import finite_or_zero, jacobian, structural
from sweep_engine.solvers.adaptive.flow import Flow
from sweep_engine.solvers.adaptive.progress import Attempt, Progress, Trial
from sweep_engine.solvers.adaptive.stepper import Rates, Stepper, up_to
from sweep_engine.solvers.fractional.levels import Held, levels_of, on_levels
from sweep_engine.solvers.fractional.memory import quadrature
from sweep_engine.solvers.fractional.weights import gamma
from sweep_engine.solvers.ode.elimination import Elimination

_SPAN = 10**13  # t_end over the shortest step
_FIRST_STEP = 1e-8  # of the first segment; a Caputo solution starts like t^a, with no slope to go by
_ERROR_CONSTANT = 0.25  # the local error over the distance from the prediction, at equal steps
_SERIES_BELOW = 0.05  # there the moments cancel, and seven terms of their series are exact
_SERIES = [6 * (-1) ** k / math.factorial(k + 3) for k in range(7)]
_FORGOTTEN = 30.0  # a mode that decays by exp(-30) in a step adds less than any memory_tol
_GONE = 100.0  # and none decays by more than exp(-100), which keeps it out of the slow subnormal range
_BLOCK = 8  # modes that are skipped together
_NEWTON_TURNS = 12
_GUARDED_TURNS = 8  # in these a positive state stays positive, so that a root above zero is found first
_GUARD = 1e-3  # of its value
_SETTLED = 0.03  # of rtol
_ROUNDING = 1e-14  # of the terms that a state is the sum of


class Cubic(NamedTuple):
    """Divided differences of z at the last points, newest first. Each is (entries,)."""

    first: Array
    second: Array
    third: Array
    one_back: Array  # the time to the point before
    two_back: Array


class Taken(NamedTuple):
    """A step, and where it leaves the divided differences."""

    cubic: Cubic
    powers: Array  # (3, states): the step's cubic in powers of its share


class Past(NamedTuple):
    last: Taken  # the last accepted step
    trial: Taken
    modes: Array  # (modes, states + 1); the last column is the mode's decay over the last trial step
    visited: Array  # how many modes the last trial step used
    pending: Array  # whether the last accepted step is still to be added to them


class _Visits(NamedTuple):
    modes: Array
    total: Array  # (states,)
    count: Array


class _Newton(NamedTuple):
    z: Array
    change: Array
    settled: Array
    turns: Array


def _moments(x: Array, decay: Array) -> list[Array]:
    """integral(exp(-x (1 - u)) d(u^j), u = 0..1) for j = 1, 2, 3."""
    small = x < _SERIES_BELOW
    per_x = 1 / jnp.where(small, 1.0, x)
    first = (1 - decay) * per_x
    second = 2 * (1 - first) * per_x
    third = 3 * (1 - second) * per_x
    third_series = polynomial(_SERIES, smaller(x, _SERIES_BELOW))
    second_series = 1 - x * third_series * (1 / 3)
    first_series = 1 - x * second_series * 0.5
    return choose(small, [first_series, second_series, third_series], [first, second, third])


class L123(Stepper):
    """Its state is a `Past`."""

    error_order = 4
    most_growth = 1.5  # beyond it the third-order BDF is unstable
    slope_is_rate = False
    can_cut_steps = False
    brief_errors_fade = True
    can_underflow = False
    iterates = True

    def __init__(self, flow: Flow) -> None:
        super().__init__(flow)
        equations = flow.equations
        self.n = len(equations.start)
        self.t_end = equations.settings.t_end
        self.shortest = self.t_end / _SPAN
        self.elimination = Elimination.of(equations.system)
        self.levels = levels_of(equations)
        orders = equations.system.orders or [ex.number(1)] * self.n
        distinct = list(dict.fromkeys([*orders, ex.number(1)]))  # a running integral has order 1
        self.kinds = np.array([distinct.index(order) for order in orders])
        self.plain_kind = distinct.index(ex.number(1))
        self.orders = vector(equations.constants(distinct))
        # The derivative of u^j at u = 1, for j = 1, 2, 3.
        self.of_powers = [math.factorial(j) / gamma(j + 1 - self.orders) for j in (1, 2, 3)]
        assert equations.problem.memory_tol
        nodes, widths = quadrature(_SPAN, equations.problem.memory_tol)
        self.table = self._table(nodes * _SPAN, widths * _SPAN)

    def _table(self, nodes: np.ndarray, widths: np.ndarray) -> Array:
        """A row for each mode: its rate in units of 1 / t_end, then its weight at each order.

        The first mode never decays, and stands for all that is slower than the others.
        """
        a = self.orders
        factor = jnp.sin(np.pi * (1 - a)) / np.pi * self.t_end**-a
        padding = -(len(nodes) + 1) % _BLOCK
        rows = np.pad(np.c_[nodes, widths], ((1, padding), (0, 0)), mode="edge")
        rows[0, 1] = rows[len(nodes) + 1 :, 1] = 0.0

        def weigh(rest: Array, mode: Array) -> tuple[Array, Array]:
            node, width = mode
            weight = factor * jnp.exp((a - 1) * jnp.log(node)) * width
            return rest - weight * jnp.exp(-smaller(node, _GONE)), jnp.append(node, weight)

        slowest, table = lax.scan(weigh, factor * gamma(a), rows)
        return lax.dynamic_update_slice(table, jnp.append(0.0, slowest)[None, :], (0, 0))

    def _by_entry(self, by_order: Array) -> Array:
        return by_order[np.r_[self.kinds, np.full(self.flow.size - self.n, self.plain_kind)]]

    def response(self, h: Array) -> Array:
        return self._by_entry(h**self.orders)

    def finest(self, t: Array) -> Array:
        """The shortest step that the memory resolves."""
        return lax.stop_gradient(self.shortest)

    def first_step(self, p: Progress, span: Array) -> tuple[Array, Array]:
        h = larger(_FIRST_STEP * span, self.shortest)
        return h, h

    def init(self) -> Past:
        """As if z had always been at rest."""
        zeros = jnp.zeros(self.flow.size)
        cubic = Cubic(first=zeros, second=zeros, third=zeros, one_back=self.t_end, two_back=2 * self.t_end)
        rest = Taken(cubic=cubic, powers=jnp.zeros((3, self.n)))
        modes = jnp.zeros((len(self.table), self.n + 1))
        return Past(
            last=rest, trial=rest, modes=modes, visited=jnp.zeros((), int), pending=jnp.zeros((), bool)
        )

    def _remembered(self, past: Past, h: Array) -> tuple[Past, Array]:
        """The past with its modes up to date, and their part of the derivative one step h on.

        Modes that die away within the step are left alone. When a shorter step needs one again, it holds
        nothing but the last accepted step.
        """
        last = past.last.cubic.one_back / self.t_end
        ahead = h / self.t_end

        def row(table: Array, k: Array) -> Array:
            return lax.dynamic_slice(table, (k, 0), (1, table.shape[1]))[0]

        def visit(k: Array, state: _Visits) -> _Visits:
            node, *weights = row(self.table, k)
            before = row(state.modes, k)
            in_use = k < past.visited
            lacks_last = past.pending | ~in_use
            decay = jnp.where(in_use, before[-1], 0.0)
            moments = jnp.where(lacks_last, jnp.stack(_moments(node * last, decay)), 0.0)
            mode = jnp.where(lacks_last, decay, 1.0) * before[:-1]
            mode = mode + sum(x * power for x, power in zip(moments, past.last.powers))
            decay = jnp.exp(-smaller(node * ahead, _GONE))
            return _Visits(
                modes=lax.dynamic_update_slice(state.modes, jnp.append(mode, decay)[None, :], (k, 0)),
                total=state.total + (jnp.stack(weights) * decay)[self.kinds] * mode,
                count=k + 1,
            )

        def visit_block(block: Array, state: _Visits) -> _Visits:
            def all_of(state: _Visits) -> _Visits:
                return lax.fori_loop(0, _BLOCK, lambda k, x: visit(block * _BLOCK + k, x), state)

            return rarely(row(self.table, block * _BLOCK)[0] * ahead < _FORGOTTEN, all_of, state)

        first = _Visits(modes=past.modes, total=jnp.zeros(self.n), count=jnp.zeros((), int))
        visits = lax.fori_loop(0, len(self.table) // _BLOCK, visit_block, first)
        return past._replace(modes=visits.modes, visited=visits.count), visits.total

    def _solve(
        self, f: Callable[[Array], Array], known: Array, weight: Array, guess: Array, last: Array
    ) -> _Newton:
        """Newton's method for z = known + weight f(z). An update that leaves f's domain is halved."""
        populations = (np.arange(len(guess)) < self.n) & self.equations.system.nonnegative
        rtol = self.equations.settings.rtol

        def guarded(z: Array, before: Array, turns: Array) -> Array:
            return jnp.where(
                populations & (before >= 0) & (z <= 0) & (turns < _GUARDED_TURNS), _GUARD * before, z
            )

        def with_levels(z: Array) -> Held:
            return on_levels(self.levels, f, known, weight, z)

        def turn(s: _Newton) -> _Newton:
            rates = (lambda z: with_levels(z).rates) if self.levels else f
            slopes = structural(lambda J: weight[:, None] * J)(finite_or_zero(jacobian(rates, s.z)))
            pushed = weight * rates(s.z)
            change = self.elimination.solver(1.0, slopes)(known + pushed - s.z)
            valid = jnp.isfinite(change.sum())
            z = jnp.where(valid, guarded(s.z + change, s.z, s.turns), s.z - 0.5 * s.change)
            if self.levels:
                _, held, on_level = with_levels(s.z)
                z = jnp.where(held, on_level, z)
                change = jnp.where(held, z - s.z, change)
            allowed = _SETTLED * rtol * larger(abs(z), abs(last)) + _ROUNDING * (
                abs(known) + abs(slopes * s.z[None, :]).sum(axis=1)
            )
            return _Newton(
                z=z,
                change=jnp.where(valid, z - s.z, 0.5 * s.change),
                settled=(abs(change) <= allowed).all(),
                turns=s.turns + 1,
            )

        start = guarded(guess, last, 0)
        first = _Newton(z=start, change=start - last, settled=False, turns=0)
        return lax.while_loop(lambda s: ~s.settled & (s.turns < _NEWTON_TURNS), turn, first)

    def _step(self, f: Rates, t: Array, y: Array, h: Array, past: Past) -> tuple[Attempt, Past]:
        old = past.last.cubic
        near = old.one_back
        far = old.two_back

        def in_powers(first: Array, second: Array, third: Array) -> list[Array]:
            """first s + second s (s + near) + third s (s + near) (s + far), in powers of s / h."""
            return [
                h * (first + near * (second + far * third)),
                h * h * (second + (near + far) * third),
                h * h * h * third,
            ]

        def derivative(powers: Sequence[Array]) -> Array:
            parts = (self._by_entry(x) * power for x, power in zip(self.of_powers, powers))
            return sum(parts) / self.response(h)

        past, remembered = self._remembered(past, h)
        predicted_powers = in_powers(old.first, old.second, old.third)
        predicted = y + sum(predicted_powers)
        # Moving the new point changes the third difference alone, so the derivative is linear in it.
        per_distance = 1 / (h * (h + near) * (h + far))
        weight = 1 / derivative(in_powers(0.0, 0.0, per_distance))
        as_predicted = jnp.append(remembered, jnp.zeros(len(y) - self.n)) + derivative(predicted_powers)
        end = self._solve(lambda z: f(t + h, z), predicted - weight * as_predicted, weight, predicted, y)

        distance = end.z - predicted
        third = old.third + distance * per_distance
        second = old.second + (h + far) * third
        trial = Cubic(first=(end.z - y) / h, second=second, third=third, one_back=h, two_back=h + near)
        powers = in_powers(old.first, old.second, third)
        attempt = Attempt(
            y=end.z,
            slope=(powers[0] + 2 * powers[1] + 3 * powers[2]) / h,
            start_slope=powers[0] / h,
            error=jnp.where(end.settled, _ERROR_CONSTANT * distance, jnp.nan),
            dense=lambda: [y, *powers],
        )
        return attempt, past._replace(trial=Taken(cubic=trial, powers=jnp.stack(powers)[:, : self.n]))

    def attempt(self, p: Progress, stop: Array) -> Trial:
        h, last = up_to(stop, p.t, p.h)
        attempt, past = self._step(self.rates(p), p.t, p.z, h, p.state)
        return Trial(before=p._replace(state=None), attempt=attempt, h=h, last=last, state=past)

    def blank_dense(self, z: Array) -> list[Array]:
        return [z] * 4

    def accept(self, state: Past, accepted: Array) -> Past:
        return state._replace(last=choose(accepted, state.trial, state.last), pending=accepted)
