"""exp, log, pow, sin, cos and tanh as polynomials, which every lane or thread computes alike.

Each form returns its value and the lanes for which that value is good. The C library takes the rest
(NaN, infinities, overflow, huge angles), so those behave as IEEE 754 has them. Errors are within a few
units in the last place; for pow they grow with |y log x|, which is why it stops at 64.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

from sweep_engine.scalar.graph import Graph, Node

_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_LN2 = Fraction("0.693147180559945309417232121458176568075500134360255254")
_PI = Fraction("3.141592653589793238462643383279502884197169399375105820974944")


def _pieces(number: Fraction, count: int) -> list[float]:
    """Floats that sum to the number; all but the last have 30 bits, so small multiples are exact."""
    pieces = []
    for _ in range(count - 1):
        scale = 2 ** (30 - math.frexp(number)[1])
        pieces.append(round(number * scale) / scale)
        number -= Fraction(pieces[-1])
    return [*pieces, float(number)]


def _polynomial(g: Graph, x: Node, coefficients: Sequence[float]) -> Node:
    """Horner's rule on the even and odd powers apart, which halves the chain of dependent steps."""
    square = g.op("mul", x, x)
    halves = []
    for part in (coefficients[::2], coefficients[1::2]):
        total = g.const(part[-1])
        for coefficient in part[-2::-1]:
            total = g.op("fma", total, square, coefficient)
        halves.append(total)
    return g.op("fma", halves[1], x, halves[0])


def _minus_multiple(g: Graph, x: Node, k: Node, pieces: Sequence[float]) -> Node:
    for piece in pieces:
        x = g.op("fma", k, -piece, x)
    return x


def _exp_parts(g: Graph, x: Node) -> tuple[Node, Node]:
    """(2^k, expm1(r)) with x = k ln 2 + r."""
    shifted = g.op("fma", x, float(1 / _LN2), _ROUNDER)
    r = _minus_multiple(g, x, g.op("sub", shifted, _ROUNDER), _pieces(_LN2, 2))
    scale = g.op("from_bits", g.op("shift_left", g.op("add", g.op("bits", shifted), 1023), 52))
    tail = _polynomial(g, r, [1 / math.factorial(k) for k in range(2, 14)])
    return scale, g.op("fma", g.op("mul", r, r), tail, r)


def _exp(g: Graph, x: Node) -> tuple[Node, Node]:
    scale, rest = _exp_parts(g, x)
    vanishes = g.op("lt", x, -746.0)
    good = g.op("or", g.op("lt", g.op("abs", x), 700.0), vanishes)
    return g.op("select", vanishes, 0.0, g.op("fma", scale, rest, scale)), good


def _tanh(g: Graph, x: Node) -> tuple[Node, Node]:
    scale, rest = _exp_parts(g, g.op("mul", g.op("min", g.op("max", x, -20.0), 20.0), 2.0))
    expm1 = g.op("fma", scale, rest, g.op("sub", scale, 1.0))
    value = g.op("div", expm1, g.op("add", expm1, 2.0))
    return g.op("select", g.op("eq", x, 0.0), x, value), g.const(True)


def _log(g: Graph, x: Node) -> tuple[Node, Node]:
    """x = 2^k m with m in [sqrt(1/2), sqrt(2)), and log m = 2 atanh((m - 1)/(m + 1))."""
    bits = g.op("bits", x)
    exponent = g.op("shift_right_arithmetic", g.op("sub", bits, 0x3FE6A09E667F3BCD), 52)
    m = g.op("from_bits", g.op("sub", bits, g.op("shift_left", exponent, 52)))
    k = g.op("sub", g.op("from_bits", g.op("add", exponent, 0x4338000000000000)), _ROUNDER)
    s = g.op("div", g.op("sub", m, 1.0), g.op("add", m, 1.0))
    square = g.op("mul", s, s)
    tail = _polynomial(g, square, [2 / (2 * j + 1) for j in range(1, 11)])
    value = g.op("fma", g.op("mul", s, square), tail, g.op("add", s, s))
    for piece in _pieces(_LN2, 2)[::-1]:
        value = g.op("fma", k, piece, value)
    zero = g.op("eq", x, 0.0)
    normal = g.op("and", g.op("lt", 3e-308, x), g.op("lt", x, math.inf))
    return g.op("select", zero, -math.inf, value), g.op("or", normal, zero)


def _pow(g: Graph, x: Node, y: Node) -> tuple[Node, Node]:
    logarithm, good = _log(g, x)
    exponent = g.op("mul", y, logarithm)
    scale, rest = _exp_parts(g, exponent)
    # Whole powers must be exact where they can be: 2^3 is compared with 8.
    fractional = g.op("ne", y, g.op("floor", y))
    good = g.op("and", g.op("and", good, fractional), g.op("lt", g.op("abs", exponent), 64.0))
    return g.op("fma", scale, rest, scale), good


def _wave(g: Graph, x: Node, half_turns: float) -> tuple[Node, Node]:
    """sin(x + half_turns * pi) = (-1)^k sin(r), with |r| <= pi/2."""
    shifted = g.op("add", g.op("fma", x, float(1 / _PI), half_turns), _ROUNDER)
    r = _minus_multiple(g, x, g.op("sub", g.op("sub", shifted, _ROUNDER), half_turns), _pieces(_PI, 3))
    series = [(-1) ** j / math.factorial(2 * j + 1) for j in range(11)]
    value = g.op("mul", r, _polynomial(g, g.op("mul", r, r), series))
    signed = g.op("xor", g.op("bits", value), g.op("shift_left", g.op("bits", shifted), 63))
    return g.op("from_bits", signed), g.op("lt", g.op("abs", x), 1e6)


def _sin(g: Graph, x: Node) -> tuple[Node, Node]:
    value, good = _wave(g, x, 0.0)
    return g.op("select", g.op("eq", x, 0.0), x, value), good


def _cos(g: Graph, x: Node) -> tuple[Node, Node]:
    value, good = _wave(g, x, 0.5)
    return g.op("select", g.op("lt", g.op("abs", x), 1e-8), 1.0, value), good


_FORMS: dict[str, Callable[..., tuple[Node, Node]]] = {
    "exp": _exp,
    "log": _log,
    "pow": _pow,
    "tanh": _tanh,
    "sin": _sin,
    "cos": _cos,
}


def expand_calls(g: Graph) -> None:
    """Turns each library call into `library(good, value, *arguments)`, in place."""
    for node in [node for node in g.known.values() if node.op == "call"]:
        form = _FORMS.get(node.attr)
        value, good = form(g, *node.args) if form else (g.const(0.0), g.const(False))
        node.op, node.args = "library", (good, value, *node.args)
