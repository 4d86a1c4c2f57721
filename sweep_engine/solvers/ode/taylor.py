"""The Taylor-series method: it expands the solution, chooses the step from the series, and checks it.

It takes fewer operations than a Runge-Kutta method unless the tolerance is loose or the rates hold many
products and functions of the states. `solvers/series/` makes the series.

The series is summed to one degree less than the method's, N. The step is that at which its last term is near
the tolerance. That term can vanish by chance, by symmetry, or at a power of 0, so it is not trusted. The
error is told by the defect: how far the rates at the step's end are from the polynomial's slope there. The
term of degree N is h times the defect, over N. It is added; the step stands if it is near the tolerance.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import kept_apart, larger, largest, rarely, smaller, vector
from sweep_engine.numerics.curves import polynomial, with_slope
from sweep_engine.numerics.linear import finite_or_zero
from sweep_engine.solvers.adaptive import controller
from sweep_engine.solvers.adaptive.flow import Flow
from sweep_engine.solvers.adaptive.progress import Attempt, Progress, Trial
from sweep_engine.solvers.adaptive.stepper import Stepper, up_to
from sweep_engine.solvers.equations import Equations
from sweep_engine.solvers.series.bounds import first_turn, with_one_turn
from sweep_engine.solvers.series.expansion import Expansion
from sweep_engine.solvers.series.forms import recurrences

_AIM = 2.0  # tolerances, for the last term that is summed; those that are left out are far smaller
_ALLOWED = 2.0  # tolerances, for the term that the defect gives
_FAR_OFF = 10 * controller.OCTAVE  # an error level that half the step would not mend
_GROWTH = 8  # of a step over the last one that accuracy allowed
_GAP_NOISE = 1e-13  # of its terms
_CLEAR_OF_ZERO = 0.5  # of a gap: one that changes by less comes nowhere near zero
_BEFORE_THE_TURN = 0.99  # of a step that ends just past a switch: where its defect is read


class _Series(NamedTuple):
    """Polynomials in the time since the step began, over a unit of time."""

    z: list[Array]
    heights: list[Array]  # whose extremes are sought
    gaps: list[Array]  # of the switches that the series hold, and then all others whose zeros are sought


def _stability(degree: int) -> float:
    """The largest x up to which the series of exp(-x), cut at this degree, does not grow."""
    x = np.linspace(0, degree, 1000)[1:]
    growth = polynomial([1 / math.factorial(k) for k in range(degree + 1)], -x)
    return float(x[np.argmax(abs(growth) > 1)])


class Taylor(Stepper):
    """Its state is the step that accuracy last allowed.

    Its dense output is the coefficients below its degree, the step in their unit of time, and the last term.
    """

    cost = 2
    end_slope_is_exact = False  # it is read before the last term is added
    turns_once = True

    def __init__(self, flow: Flow) -> None:
        super().__init__(flow)
        assert flow.problem.method.order
        self.degree = flow.problem.method.order
        self.error_order = self.degree + 1
        self.stability = _stability(self.degree)
        moving = {"t", *flow.problem.system.moving_states}
        rates = [*self.equations.lean_rates, *flow.integrands]
        sought = [*self.equations.timeline.gaps, *flow.problem.landmarks.watched]
        self.recurrences = recurrences([*rates, *flow.heights, *sought], moving)
        roots = self.recurrences.roots
        self.rate_roots = roots[: len(rates)]
        self.heights = list(roots[len(rates) : len(rates) + len(flow.heights)])
        self.switches = self.recurrences.gaps
        self.gaps = list(dict.fromkeys([*self.switches, *roots[len(rates) + len(self.heights) :]]))

    def init(self) -> Array:
        return jnp.full((), jnp.inf, float)

    def pace(self, p: Progress) -> Array:
        return smaller(p.state, p.h)

    def interpolate(self, dense: tuple[list[Array], Array, Array], theta: Array) -> Array:
        coefficients, x, last_term = dense
        return polynomial(coefficients, theta * x) + theta ** len(coefficients) * last_term

    def blank_dense(self, z: Array) -> Any:
        return [z] * self.degree, jnp.zeros(()), z

    @property
    def _blank(self) -> _Series:
        orders = self.degree if self.switches else self.degree - 1
        heights, gaps = ([np.zeros(len(x))] * orders if x else [] for x in (self.heights, self.gaps))
        return _Series(z=[np.zeros(self.flow.size)] * self.degree, heights=heights, gaps=gaps)

    def _plain_series(
        self, equations: Equations, p: Progress, unit: Array, z: Array, slope: Array
    ) -> _Series:
        states = equations.system.states
        n = len(states)
        expansion = Expansion(self.recurrences, equations.known(p.t, z[:n], p.frame.middle))
        counted = [x.in_window(p.frame.middle) for x in self.flow.integrated]
        terms = [z, unit * slope]
        latest = list(terms[1])
        for k in range(1, self.degree - 1):
            expansion.extend({**dict(zip(states, latest)), "t": unit if k == 1 else None})
            share = unit * (1 / (k + 1))
            rates = (expansion.coefficient(root, k) for root in self.rate_roots)
            latest = [None if rate is None else lax.mul(rate, share) for rate in rates]
            written = [0.0 if x is None else x for x in latest]
            terms.append(vector([*written[:n], *(jnp.where(*x, 0.0) for x in zip(counted, written[n:]))]))
        if self.switches:  # their crossings need all the degrees that the states have
            expansion.extend({**dict(zip(states, latest)), "t": None})
        heights, gaps = (
            [vector(x) for x in zip(*map(expansion.series, roots))] for roots in (self.heights, self.gaps)
        )
        return _Series(z=terms, heights=heights, gaps=gaps)

    def _series(self, p: Progress, unit: Array, slope: Array) -> _Series:
        if self.flow.direction is None:
            return self._plain_series(self.equations, p, unit, p.z, slope)
        plain, moved = self.flow.along_direction(
            lambda equations, *point: self._plain_series(equations, p, unit, *point),
            self.equations.inputs,
            p.z,
            slope,
        )
        return plain._replace(z=[jnp.concatenate(pair) for pair in zip(plain.z, moved.z)])

    def _switch_sizes(self, p: Progress) -> Array:
        return lax.stop_gradient(
            self.equations.term_sizes(self.switches, p.t, p.z[: self.flow.n], p.frame.middle)
        )

    def _reach(self, p: Progress, series: _Series, tolerance: Array) -> Array:
        """In units. An entry at 0 has no size yet, so the defect alone judges it."""
        excess = list(jnp.where(p.z == 0, 0.0, abs(series.z[-1]) / tolerance))
        if self.switches:
            sizes = self._switch_sizes(p)
            excess += list(finite_or_zero(abs(series.gaps[-1][: len(sizes)]) / (self.settings.rtol * sizes)))
        return controller.reach(largest(excess) * (1 / _AIM), self.degree - 1)

    def _resolved(self, series: _Series, x: Array) -> Array:
        """The step x, or a shorter one within which all that is watched turns once at most."""
        shares = ((series.heights, self.settings.rtol), (series.gaps, _CLEAR_OF_ZERO))
        for watched, share in lax.stop_gradient(shares):
            if watched:
                x = with_one_turn(watched, x, share * abs(watched[0]))
        return x

    def _until_a_switch(self, p: Progress, series: _Series, unit: Array, h: Array) -> tuple[Array, Array]:
        """The step, ended just past the first switch in it, and whether there is one."""
        whole = lax.stop_gradient(h * (1 / unit))
        gaps = [lax.stop_gradient(c[: len(self.switches)]) for c in series.gaps]
        turn = first_turn(gaps, whole, _GAP_NOISE * self._switch_sizes(p))
        until_turn = larger(unit * turn, self.finest(p.t))
        cut = (turn < whole) & (until_turn < h)
        return jnp.where(cut, until_turn, h), cut

    def attempt(self, p: Progress, stop: Array) -> Trial:
        unit = lax.stop_gradient(self.pace(p))
        per_unit = 1 / unit
        start_slope = self.rates(p)(p.t, p.z)
        series = kept_apart(p.alive, lambda: self._series(p, unit, start_slope), self._blank)
        tolerance = self.tolerance(p, unit, abs(p.z))
        x = smaller(self._reach(p, series, tolerance), lax.stop_gradient(p.h) * per_unit)
        reach = larger(unit * self._resolved(series, x), self.finest(p.t))
        h, last = up_to(stop, p.t, reach)
        cut: Array = False
        if self.switches:
            h, cut = self._until_a_switch(p, series, unit, h)
            last &= ~cut
        x = h * per_unit

        def defect(share: float) -> tuple[Array, Array, Array]:
            """The point at that share of the step, its rates, and the term that the series lacks."""
            z, rise = with_slope(series.z, share * x)
            slope = self.rates(p)(p.t + share * h, z)
            return z, slope, (h * (1 / self.degree)) * slope - (x * (1 / self.degree)) * rise

        z, slope, lacking = defect(1.0)
        added = lacking
        if self.switches:  # nothing is added that could move the end back across the switch
            lacking = rarely(cut, lambda _: defect(_BEFORE_THE_TURN)[2], lacking)
            added = jnp.where(cut, 0.0, added)
        attempt = Attempt(
            y=z + added,
            slope=slope,
            start_slope=start_slope,
            error=lacking * (1 / _ALLOWED),
            dense=lambda: (series.z, x, added),
        )
        clearly_good = (abs(lacking) < _ALLOWED * tolerance).all()
        return Trial(
            before=p, attempt=attempt, h=h, last=last, state=reach, cut=cut, clearly_good=clearly_good
        )

    def next_step(self, trial: Trial, level: Array) -> Array:
        shorter = lax.stop_gradient(trial.h) * jnp.where(level < _FAR_OFF, 0.5, 0.125)
        return jnp.where(level < 0, _GROWTH * trial.state, shorter)
