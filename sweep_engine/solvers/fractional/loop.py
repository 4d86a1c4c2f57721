"""Caputo systems D^a y = f(t, y) on a fixed grid, through y(t) = y(0) + I^a f, with an order for each state.

gl         explicit Grunwald-Letnikov; order 1
pece       Diethelm, Ford and Freed's predictor and one correction; order min(2, 1 + a)
trapezoid  the implicit product trapezoid rule; order 2, or 1 + a where y is not smooth at t = 0

The explicit two become unstable once h^a times the fastest rate nears 1.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from sweep_engine.expressions import expression as ex
from sweep_engine.numerics.linear import factor, finite_or_zero, jacobian, solve
from sweep_engine.solvers.equations import System, larger, smaller, vector
from sweep_engine.solvers.fractional import weights
from sweep_engine.solvers.fractional.grid_outputs import Cell, GridOutputs
from sweep_engine.solvers.fractional.memory import Direct, Memory, Modes
from sweep_engine.status import Status

_FAMILIES = {"gl": [weights.GRUNWALD], "pece": [weights.HAT, weights.RECTANGLE], "trapezoid": [weights.HAT]}
_NEWTON_TURNS = 40
_NEGATIVE_SLACK = 1e-3  # of a state's peak: a fixed step errs by far more than an adaptive one


class March(NamedTuple):
    n: Any
    y: Any
    previous: Any
    histories: list[Any]
    overhangs: list[Any]
    outputs: Any
    highest: Any
    status: Any
    reached: Any


class _Newton(NamedTuple):
    y: Any
    change: Any
    settled: Any
    turns: Any


def _implicit(f: Callable[[Any], Any], known: Any, weight: Any, m: March) -> tuple[Any, Any]:
    """Solves y = known + weight f(y), from the last state. An update that leaves f's domain is halved."""

    def turn(s: _Newton) -> _Newton:
        residual = known + weight * f(s.y) - s.y
        matrix = jnp.eye(len(s.y)) - weight[:, None] * finite_or_zero(jacobian(f, s.y))
        change = solve(factor(matrix), residual)
        valid = jnp.isfinite(change.sum())
        settled = (abs(change) <= 1e-8 * abs(s.y) + 1e-14 * (m.highest + abs(known))).all()
        y = s.y + jnp.where(valid, change, -0.5 * s.change)
        return _Newton(y, jnp.where(valid, change, 0.5 * s.change), settled, s.turns + 1)

    first = _Newton(m.y, jnp.full_like(m.y, jnp.nan), m.status != 0, 0)  # a failed sample holds up no other
    end = lax.while_loop(lambda s: ~s.settled & (s.turns < _NEWTON_TURNS), turn, first)
    return end.y, end.settled


class FractionalIntegration:
    def __init__(self, system: System) -> None:
        self.system = system
        self.method = system.problem.method
        self.settings = system.settings
        self.steps = self.settings.steps.astype(int)
        self.h = self.settings.t_end / self.settings.steps
        orders = system.model.orders or [ex.number(1)] * len(system.start)
        distinct = list(dict.fromkeys(orders))
        values = system.constants(distinct)
        self.kinds = [distinct.index(order) for order in orders]
        self.memories = [self._memory(a, _FAMILIES[self.method]) for a in values]
        self.overhangs = [self._memory(a, [weights.OVERHANG]) for a in values if self.method != "gl"]
        self.scale = vector(self.h ** values[k] for k in self.kinds)
        self.own_weight = self.scale * vector(1 / weights.gamma(values[k] + 2) for k in self.kinds)
        self.outputs = GridOutputs(system, self.h)
        self.rates = jax.jit(self._rates)
        self.first_slope = self.rates(jnp.zeros(()), system.start)

    def _memory(self, order: Any, families: list[weights.Family]) -> Memory:
        problem = self.system.problem
        if problem.memory_tol is None:
            return Direct(order, families, problem.horizon)
        return Modes(order, families, problem.horizon, problem.memory_tol)

    def _rates(self, t: Any, y: Any) -> Any:
        """f, with each switch averaged over the stretch of time that this grid point stands for."""
        before, after = (0.0, 1.0) if self.method == "gl" else (0.5, 0.5)
        span = larger(t - before * self.h, 0.0), smaller(t + after * self.h, self.settings.t_end)
        return self.system.across_switches(lambda middle: self.system.rates(t, y, middle), *span)

    def _time(self, n: Any) -> Any:
        return jnp.where(n == self.steps, self.settings.t_end, n * self.h)

    def _step(self, m: March) -> March:
        t0 = m.n * self.h
        t1 = self._time(m.n + 1)
        start = self.system.start
        pushed = [
            self.memories[k].push(x, f, m.n) for k, x, f in zip(self.kinds, m.histories, self.rates(t0, m.y))
        ]
        sums = [jnp.stack(family) for family in zip(*(x[1] for x in pushed))]
        impulse = jnp.where(m.n == 0, 1.0, 0.0)
        hung = [memory.push(x, impulse, m.n) for memory, x in zip(self.overhangs, m.overhangs)]
        if hung:
            sums[0] = sums[0] - self.first_slope * jnp.stack([hung[k][1][0] for k in self.kinds])
        y = start + self.scale * sums[0]
        settled = True
        if self.method == "pece":
            y = y + self.own_weight * self.rates(t1, start + self.scale * sums[1])
        elif self.method == "trapezoid":
            y, settled = _implicit(lambda u: self.rates(t1, u), y, self.own_weight, m)
        highest = larger(abs(m.y), m.highest)
        status = self._status(m, y, highest, settled)
        return March(
            n=m.n + 1,
            y=y,
            previous=m.y,
            histories=[x[0] for x in pushed],
            overhangs=[x[0] for x in hung],
            outputs=self.outputs.update(m.outputs, Cell(t0, m.y, t1, y)),
            highest=highest,
            status=status,
            reached=jnp.where(status == 0, t1, m.reached),
        )

    def _status(self, m: March, y: Any, highest: Any, settled: Any) -> Any:
        negative = self.system.is_negative(y, highest, _NEGATIVE_SLACK)
        size = abs(y).sum()

        def cause() -> Any:
            grown = jnp.isinf(size) | (highest.max() > 1e30 * (1 + abs(self.system.start).max()))
            status = jnp.where(settled, int(Status.NEGATIVE_STATE), int(Status.NO_CONVERGENCE))
            status = jnp.where(jnp.isfinite(size), status, int(Status.NON_FINITE))
            return jnp.where(grown & (m.n > 0), int(Status.BLOW_UP), status).astype(int)

        fails = (m.status == 0) & (negative | ~jnp.asarray(settled) | ~jnp.isfinite(size))
        return lax.cond(fails, lambda _: cause(), lambda status: status, m.status)

    def _advance(self, march: March, until: Any) -> March:
        last = jnp.ceil(until / self.h - 1e-9 * (until > 0)).astype(int)
        return lax.while_loop(lambda m: m.n < jnp.minimum(last, self.steps), self._step, march)

    def _state_at(self, m: March, time: Any) -> Any:
        t1 = self._time(m.n)
        return self.outputs.between(Cell(t1 - self.h, m.previous, t1 - 1e-9 * self.h, m.y), time)

    def solve(self) -> dict[str, Any]:
        system = self.system
        out = {}
        y = self.system.start
        histories = [self.memories[k].empty() for k in self.kinds]
        overhangs = [memory.empty() for memory in self.overhangs]
        status = jnp.where(system.is_negative(y, abs(y), 0.0), int(Status.NEGATIVE_STATE), 0).astype(int)
        m = March(jnp.zeros((), int), y, y, histories, overhangs, self.outputs.empty(), abs(y), status, 0.0)
        if system.save_count:
            m, out["saved"] = system.through_saves(self._advance, self._state_at, m)
        else:
            m = lax.while_loop(lambda m: m.n < self.steps, self._step, m)
        values = vector(self.outputs.read(x, m.outputs, m.y) for x in system.problem.reductions)
        return {**out, "values": values, "status": m.status, "steps": m.n, "reached": m.reached}
