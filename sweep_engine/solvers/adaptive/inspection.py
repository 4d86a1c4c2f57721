"""Checks that need not be made at every step. They stand outside the loop of steps, which they would slow.

Each tells the caller to solve the sample again in a way that costs more, or keeps the frame up to date.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax

from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import rarely
from sweep_engine.numerics.linear import finite_or_zero
from sweep_engine.solvers.adaptive.progress import Progress, Signs
from sweep_engine.solvers.adaptive.rounding import rate_noise
from sweep_engine.solvers.adaptive.stepper import Stepper

RUN = 16  # steps between inspections; a power of two
STIFF_SIGNS = 3
CRAWLING_SIGNS = 12  # crossing a jump takes a few runs of short steps, and chattering never ends
_NEAR_STABILITY = 0.6  # a step this near the limit of stability is held back by it
_PLAINLY = 100  # times the steps at which an implicit method begins to pay
_RISING = 0.02  # of itself in a step. A chain of entries that rise from 0 has rates of about 1/t, which pass
_NEAR_UNDERFLOW = 1e-100  # a product of three such states underflows
_MOST_ROUNDING = 1e-5  # of a state; this much rounding error in each step can add up to more than we promise
_POWER_ITERATIONS = 4
_TINY = 1e-300  # keeps a divisor off zero


def _fastest_rate(
    f: Callable[[Array], Array], y: Array, slope: Array, tolerance: Array, counted: Array
) -> Array:
    """The size of the Jacobian's largest eigenvalue, by the power method on differences of f.

    Sizes are in units of the tolerances, so that a large, slow state cannot hide a small, fast one.
    """
    weights = jnp.where(counted, 1 / tolerance, 0.0)

    def size(v: Array) -> Array:
        return (abs(v) * weights).sum()

    def turn(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        v, growth, _ = state
        v = finite_or_zero(f(y + v * (1 / (growth + _TINY))) - slope)
        return jnp.where(counted, v, 0.0), size(v), growth

    _, last, before = lax.fori_loop(
        0, _POWER_ITERATIONS, turn, (jnp.where(counted, slope, 0.0), size(slope), jnp.zeros(()))
    )
    return jnp.sqrt(last * before)  # over two turns, since a complex pair grows unevenly


def no_signs() -> Signs:
    count = jnp.zeros((), int)
    no = jnp.zeros((), bool)
    return Signs(
        time=jnp.zeros(()), stiff=count, crawling=count, underflowing=no, lost_in_rounding=no, underflowed=no
    )


def with_noise(stepper: Stepper, p: Progress) -> Progress:
    """With the rounding error of the rates measured afresh."""
    noise = rate_noise(stepper.flow, p.t, p.z, p.frame, stepper.response(stepper.pace(p)))
    return p._replace(frame=p.frame._replace(noise=noise))


def rescaled(stepper: Stepper, p: Progress, measure: Array) -> Progress:
    """In a scaled problem, the same point in new units."""
    flow = stepper.flow
    old = p.frame.scales
    assert old is not None
    p = p._replace(z=jnp.append(old.without_traces(p.z[: flow.n]), p.z[flow.n :]))
    new = old.renewed(p.t, p.h, p.z[: flow.n], flow.wide_rates(p.t, p.z, p.frame), measure, flow.proportional)
    z = flow.in_new_units(p.t, p.z, old, new)
    frame = p.frame._replace(scales=new)
    if flow.is_noisy:
        frame = frame._replace(noise=rate_noise(flow, p.t, z, frame, stepper.response(p.h)))
    return p._replace(z=z, slope=flow.rates(p.t, z, frame), frame=frame)


def small_states(stepper: Stepper, p: Progress) -> Signs:
    """Whether a state has left the range in which error control holds it to rtol."""
    flow = stepper.flow
    y = p.z[: flow.n]
    signs = p.signs
    lost = jnp.zeros(flow.n, bool)
    if p.frame.noise:
        rounding = (flow.padded(p.frame.noise.felt) * stepper.response(stepper.pace(p)))[: flow.n]
        lost = (rounding > _MOST_ROUNDING * abs(y)) & ((y != 0) | (p.highest > 0))
        signs = signs._replace(lost_in_rounding=signs.lost_in_rounding | lost.any())
    if stepper.can_underflow and not (flow.problem.scaled or flow.problem.system.function):
        rising_from_zero = (y >= p.highest) & (flow.equations.start == 0)
        signs = signs._replace(
            underflowing=signs.underflowing
            | ((abs(y) < _NEAR_UNDERFLOW) & (y != 0) & ~rising_from_zero & ~lost).any()
        )
    return signs


def _stiff_signs(stepper: Stepper, p: Progress, underflowing: Array) -> Array:
    s = stepper.settings
    t, z, slope, h, frame = lax.stop_gradient((p.t, p.z, p.slope, stepper.pace(p), p.frame))
    stability = stepper.stability or 0
    has_far_to_go = s.t_end - t > s.stiff_steps * h

    def measured(_: Array) -> Array:
        def rates(u: Array) -> Array:
            return stepper.flow.rates(t, u, frame)

        here = slope if stepper.end_slope_is_exact else rates(z)
        tolerance = stepper.tolerance(p, h, stepper.flow.sizes(z, frame.scales))
        settled = (abs(z) * _RISING > h * here * jnp.sign(z)) & (z != 0)
        return lax.stop_gradient(_fastest_rate(rates, z, here, tolerance, settled))

    rate = rarely(has_far_to_go | underflowing, measured, jnp.zeros(()))
    bound = (h * rate > _NEAR_STABILITY * stability) & has_far_to_go
    weight: Array = 1
    if stepper.cost > 1:  # a plain case then waits less
        weight = jnp.where(s.t_end - t > _PLAINLY * s.stiff_steps * h, stepper.cost, 1)
    signs = jnp.where(bound, p.signs.stiff + weight, jnp.maximum(p.signs.stiff - 1, 0))
    # Following a decay keeps the steps short. In units that follow it, stability will.
    will_be_bound = underflowing & ((s.t_end - t) * rate > s.stiff_steps * stability)
    return jnp.where(will_be_bound, STIFF_SIGNS, signs)


def _crawling_signs(stepper: Stepper, p: Progress) -> Array:
    s = stepper.settings
    too_slow = (p.t - p.signs.time) * (s.steps - p.steps) < RUN * (s.t_end - p.t)
    return jnp.where(too_slow, p.signs.crawling + 1, 0)


def inspected(stepper: Stepper, p: Progress) -> Progress:
    """Called before each run of steps. A run is cut short by a stop, a saved time, or outgrown units."""
    flow = stepper.flow
    due = p.steps & (RUN - 1) == 0
    if flow.problem.scaled:
        scales = p.frame.scales
        assert scales is not None
        outgrown = scales.outgrown(p.z[: flow.n], p.h * p.slope[: flow.n])
        p = rarely(due | outgrown, lambda p: rescaled(stepper, p, due), p)
    elif flow.is_noisy:
        noise = rarely(due, lambda _: with_noise(stepper, p).frame.noise, p.frame.noise)
        p = p._replace(frame=p.frame._replace(noise=noise))

    def look(_: Signs) -> Signs:
        signs = small_states(stepper, p)
        if stepper.stability:
            signs = signs._replace(stiff=_stiff_signs(stepper, p, signs.underflowing))
        if flow.problem.can_slide and not flow.problem.sliding:
            signs = signs._replace(crawling=_crawling_signs(stepper, p), time=lax.stop_gradient(p.t))
        return signs

    signs = rarely(due & (p.steps > 0), look, p.signs)
    going = (signs.stiff < STIFF_SIGNS) & (signs.crawling < CRAWLING_SIGNS) & ~signs.underflowing
    return p._replace(signs=signs, alive=p.alive & going)
