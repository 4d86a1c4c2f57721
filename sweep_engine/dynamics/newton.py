"""Damped Newton's method for one start, as kernels.

With G and L the gains and losses of a rate, the equation log(G/L) = 0 is solved in log|x|. That is free of
units, nearly linear far from a root, and blind to the roots on smaller faces. A state keeps its sign, and
one that starts at 0 stays there. Conservation laws are further rows, and steps are by least squares.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from sweep_engine.dynamics.system import System, Values
from sweep_engine.numerics.least_squares import least_squares
from sweep_engine.numerics.linear import jacobian

Kernel = Callable[[Values, Any], dict[str, Any]]

_MAX_ITERATIONS = 70
_LONGEST_STEP = 4.0
_NEGLIGIBLE = 1e-13


class _Linearised(NamedTuple):
    f: Any
    size: Any  # gains plus losses
    df: Any
    dsize: Any


class _Iterate(NamedTuple):
    x: Any
    turn: Any
    running: Any
    converged: Any
    radius: Any
    misfit: Any
    length: Any  # of the last full step
    top_rank: Any
    faded: Any
    rank: Any
    pivot: Any
    weakest: Any


def _linearise(system: System, values: Values, x: Any) -> _Linearised:
    if system.opaque:
        f, df = system.rhs(x, values, jnp), jacobian(lambda y: system.rhs(y, values, jnp), x)
        return _Linearised(f, abs(f) + jnp.where(x != 0, abs(df * x), 0.0).sum(1), df, jnp.zeros_like(df))

    def both(y: Any) -> Any:
        return system.at([*system.rates, *system.magnitudes], y, values, jnp)

    return _Linearised(*jnp.split(both(x), 2), *jnp.split(jacobian(both, x), 2))


def _with_laws(rates: _Linearised, x: Any, weights: Any, totals: Any) -> _Linearised:
    laws = weights @ x - totals, abs(weights) @ abs(x) + abs(totals), weights, abs(weights) * jnp.sign(x)
    return _Linearised(*(jnp.concatenate(pair) for pair in zip(rates, laws)))


def _reciprocal(size: Any) -> Any:
    return jnp.where(size == 0, 0.0, 1 / size)


def _log_equations(at: _Linearised, x: Any, opaque: bool) -> tuple[Any, Any]:
    """The residual and its derivative in log|x|. An opaque function has no terms, so its f/x is used."""
    scale = _reciprocal(at.size)
    r = at.f * scale
    if opaque:
        return r, jnp.where(x != 0, at.df * x * scale[:, None], 0.0) - jnp.eye(len(r), len(x)) * r[:, None]
    gain, loss = 1 + 1e-13 + r, 1 + 1e-13 - r
    slope = (at.df - r[:, None] * at.dsize) * x * (scale / (gain * loss))[:, None]
    return 0.5 * jnp.log(gain / loss), jnp.where(x != 0, slope, 0.0)


def _advance(now: _Iterate, residual: Any, slope: Any, move: Callable[[Any], Any]) -> _Iterate:
    fit = least_squares(slope, -residual, negligible=_NEGLIGIBLE)
    misfit, length = abs(residual).max(), abs(fit.solution).max()
    worse = misfit > now.misfit
    radius = jnp.where(worse, 0.5 * jnp.minimum(now.radius, now.length), 1.4 * now.radius)
    radius = jnp.clip(radius, 1e-4, _LONGEST_STEP)
    # At a double root, or an ill-conditioned one, the residual reaches rounding error before the step does.
    converged = (length < 1e-9) & (misfit < 1e-8) | (length < 1e-4) & (misfit < 1e-15)
    hopeless = (length < 1e-9) | (length > 1e7) & (length > now.length) | (radius <= 1e-4) & (misfit > 1e-9)
    return _Iterate(
        x=move(fit.solution * jnp.minimum(1.0, radius / length)),
        turn=now.turn + 1,
        running=~converged & ~hopeless & (misfit < jnp.inf) & (now.turn < _MAX_ITERATIONS),
        converged=converged,
        radius=radius,
        misfit=misfit,
        length=length,
        top_rank=jnp.maximum(now.top_rank, fit.rank),
        faded=now.faded | (fit.pivot < 1e3 * _NEGLIGIBLE),
        rank=fit.rank,
        pivot=fit.pivot,
        weakest=fit.weakest,
    )


def newton(system: System, laws: int, *, logarithmic: bool) -> Kernel:
    """The extra inputs are the start, the weights of the laws and their totals.

    Without `logarithmic` this is Newton's method in x, whose states may change sign or reach zero.
    """
    n = len(system.states)

    def solve(values: Values, extra: Any) -> dict[str, Any]:
        start, weights, totals = extra[:n], extra[n : n + laws * n].reshape(laws, n), extra[n + laws * n :]

        def step(now: _Iterate) -> _Iterate:
            x = now.x
            at = _with_laws(_linearise(system, values, x), x, weights, totals)
            if logarithmic:
                return _advance(now, *_log_equations(at, x, system.opaque), lambda d: x * jnp.exp(d))
            unit = abs(x) + abs(start)
            slope = jnp.where(unit != 0, at.df * unit, 0.0)
            scale = _reciprocal(at.size + abs(slope).sum(1))
            return _advance(now, at.f * scale, slope * scale[:, None], lambda d: x + unit * d)

        zero, far, no = jnp.zeros(()), jnp.full((), jnp.inf), jnp.zeros((), bool)
        first = _Iterate(start, zero, ~no, no, zero + _LONGEST_STEP, far, far, zero, no, zero, far, 0 * start)
        end = lax.while_loop(lambda now: now.running, step, first)
        # A state that fades until the equations no longer feel it has found a root of a smaller face.
        vanished = end.faded & (end.rank < end.top_rank)
        return {
            "x": end.x,
            "found": end.converged & ~vanished & (abs(end.x).max() < jnp.inf),
            "nullity": jnp.where(start != 0, 1.0, 0.0).sum() - end.rank,
            "pivot": end.pivot,
            "weakest": end.weakest,
        }

    return solve


def linearisation(system: System) -> Kernel:
    """The Jacobian at the extra inputs. An element that is only the rounding error of its terms is 0."""

    def derive(values: Values, x: Any) -> dict[str, Any]:
        at = _linearise(system, values, x)
        return {"jacobian": jnp.where(abs(at.df) < 1e-14 * abs(at.dsize), 0.0, at.df)}

    return derive
