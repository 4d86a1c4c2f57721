"""Roots within many brackets at once, of functions that may jump or be undefined in places."""

from collections.abc import Callable

import numpy as np

_NARROWEST = 4e-16  # of a bracket, relative to its ends: two roundings
_TINY = 1e-300  # keeps a divisor off 0, and changes no other number
_ZERO = 5e-16  # the rounding error of a function whose terms are near 1
_MAX_ITERATIONS = 200
_MAX_GAP_HALVINGS = 30  # towards the edge of a gap, where the function is NaN


def narrow(
    function: Callable[[np.ndarray, np.ndarray], np.ndarray],
    a: np.ndarray,
    b: np.ndarray,
    fa: np.ndarray,
    fb: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which brackets hold a change of sign, where, and the function's value there, which is large at a jump.

    `function(rows, x)` evaluates the brackets numbered `rows`. The ends of a bracket differ in sign, or one
    is NaN: the defined side is then followed to the edge of the gap. A gap met inside a bracket splits it in
    two. The method is Chandrupatla's: inverse quadratic interpolation where it is safe, else bisection.
    """
    rows = np.arange(len(a))
    c = a
    fc = fa
    share = np.full(len(a), 0.5)
    gap_halvings = np.zeros(len(a), int)
    found = [(rows[:0], a[:0], fa[:0])]
    for _ in range(_MAX_ITERATIONS):
        if not len(rows):
            break
        x = a + share * (b - a)
        fx = function(rows, x)
        twin = np.isnan(fx) & (fa * fb < 0)
        rows, a, b, fa, fb, x, fx, gap_halvings = (
            np.concatenate([own, other[twin]])
            for own, other in zip(
                (rows, a, b, fa, fb, x, fx, gap_halvings), (rows, b, a, fb, fa, x, fx, gap_halvings)
            )
        )
        # x replaces a where it is like a, or where only b is then left to differ from it.
        replaces_a = np.where(np.isnan(fx), np.isnan(fa), (fx * fa > 0) | np.isnan(fa) & (fx * fb <= 0))
        c = np.where(replaces_a, a, b)
        fc = np.where(replaces_a, fa, fb)
        b = np.where(replaces_a, b, a)
        fb = np.where(replaces_a, fb, fa)
        a = x
        fa = fx
        gap = np.isnan(fa) | np.isnan(fb)
        with np.errstate(all="ignore"):
            least = (_NARROWEST * np.maximum(abs(a), abs(b)) + _TINY) / abs(b - a)
            xi = (a - b) / (c - b)
            phi = (fa - fb) / (fc - fb)
            share = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
            share = np.clip(np.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi), share, 0.5), least, 1 - least)
        done = (abs(fa) < _ZERO) | ~gap & (least > 0.5)
        found.append((rows[done], a[done], fa[done]))
        gap_halvings = gap_halvings + gap
        going = ~done & ~(gap & (gap_halvings > _MAX_GAP_HALVINGS))
        rows, a, b, fa, fb, share, gap_halvings = (
            y[going] for y in (rows, a, b, fa, fb, share, gap_halvings)
        )
    closed = fa * fb < 0
    rows, x, fx = (np.concatenate(column) for column in zip(*found, (rows[closed], a[closed], fa[closed])))
    return rows, x, fx
