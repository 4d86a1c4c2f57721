"""The SymPy half of `formula.py`, run as a child process: a problem in, a JSON line an answer out."""

import faulthandler
import json
import math
import random
import sys
from collections.abc import Iterator
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter

from sweep_engine.dynamics.r0.tolerances import TOLERANCE

Point = dict[sp.Symbol, float]

_OPERATIONS = {
    "add": sp.Add,
    "mul": sp.Mul,
    "pow": sp.Pow,
    "neg": lambda x: -x,
    "inv": lambda x: 1 / x,
    "log10": lambda x: sp.log(x, 10),
    "gamma_fn": sp.gamma,
    "mod": sp.Mod,
}
_MOST_TO_EXPAND = 150  # operations; a longer sum never gets shorter


class _NoClosedForm(Exception):
    pass


class _Text(StrPrinter):
    """The equation language's spelling."""

    def _print_Exp1(self, _: Any) -> str:
        return "exp(1)"

    def _print_Function(self, call: Any) -> str:
        name = type(call).__name__.lower().replace("gamma", "gamma_fn")
        return f"{name}({self.stringify(call.args, ', ')})"

    _print_LatticeOp = _print_Function


def _expressions(nodes: list[Any], symbols: dict[str, sp.Symbol]) -> list[Any]:
    known: list[Any] = []
    for op, value, args in nodes:
        if op == "name":
            known.append(symbols[value])
        elif op == "number":
            known.append(sp.pi if value == math.pi else sp.Rational(repr(value)))
        else:
            known.append((_OPERATIONS.get(op) or getattr(sp, op))(*(known[k] for k in args)))
    return known


def _value(expression: Any, point: Point) -> complex:
    number = sp.N(expression.xreplace({x: sp.Float(y, 30) for x, y in point.items()}))
    return complex(number) if number.is_finite else math.nan


def _vanishing_factor(equation: Any, point: Point) -> Any:
    """The factor that is zero at the point, which picks this branch of solutions from the others."""

    def misfit(factor: Any) -> float:
        size = sum(abs(_value(term, point)) for term in sp.Add.make_args(factor))
        return abs(_value(factor, point)) / size if size else 0.0

    factors = [x.as_base_exp()[0] for x in sp.Mul.make_args(sp.factor(sp.numer(sp.together(equation))))]
    return min(factors, key=misfit)


def _disease_free(equations: list[Any], unknowns: list[sp.Symbol], point: Point) -> Iterator[dict[Any, Any]]:
    """Eliminates one state at a time, linear ones first, and yields what is solved so far."""
    solved: dict[Any, Any] = {}
    while True:
        equations = [_vanishing_factor(x, point) for x in equations]
        choices = [
            (sp.degree(x, state) if x.is_polynomial(state) else 2.5, sp.count_ops(x), k, j)
            for k, x in enumerate(equations)
            for j, state in enumerate(unknowns)
            if x.has(state)
        ]
        for _, _, k, j in sorted(choice for choice in choices if choice[0] < 3):
            state = unknowns[j]
            roots = sp.solve(equations[k], unknowns[j], check=False, simplify=False)
            if roots := [
                x
                for x in roots
                if abs(_value(x, point) - point[state]) <= TOLERANCE.formula * abs(point[state])
            ]:
                break
        else:
            return
        solved = {key: sp.factor(x.subs(state, roots[0])) for key, x in solved.items()} | {state: roots[0]}
        equations = [x.subs(state, roots[0]) for x in equations[:k] + equations[k + 1 :]]
        yield solved


def _empty(equations: list[Any], unknowns: list[sp.Symbol], point: Point) -> dict[Any, Any]:
    """The states that are 0 whatever the parameters, and not merely at these values."""
    general = {x: y or 0.37 for x, y in point.items() if x not in unknowns}
    empty = [x for x in unknowns if not point[x]]
    while True:
        zeros = dict.fromkeys(empty, sp.S.Zero)
        fed = [
            state
            for state, rate in zip(unknowns, equations)
            if state in zeros and _value(rate.xreplace(zeros), {**point, **general}) != 0
        ]
        if not fed:
            return zeros
        empty = [x for x in empty if x not in fed]
        general |= dict.fromkeys(fed, 0.61)


class _Atoms:
    """One positive symbol for each sum or function, so that a total rate such as gamma + mu stays whole."""

    def __init__(self, point: Point) -> None:
        self.point = dict(point)
        self.symbols = dict[Any, sp.Symbol]()

    def _atomic(self, factor: Any) -> Any:
        base, power = factor.as_base_exp() if factor.as_base_exp()[1].is_Integer else (factor, 1)
        if base.is_Symbol or base.is_Rational:
            return factor
        value = _value(base, self.point).real
        sign = -1 if value < 0 else 1
        atom = self.symbols.setdefault(sign * base, sp.Dummy(positive=True))
        self.point[atom] = abs(value)
        return (sign * atom) ** power

    def hide(self, expression: Any) -> Any:
        return sp.Mul(*map(self._atomic, sp.Mul.make_args(_shortest(expression))))

    def reveal(self, expression: Any) -> Any:
        meanings = {atom: x for x, atom in self.symbols.items()}
        while expression.has(*meanings):
            expression = expression.xreplace(meanings)
        return expression


def _shortest(expression: Any) -> Any:
    return min(sp.factor(expression), sp.factor_terms(expression), expression, key=sp.count_ops)


def _perron_root(K: sp.Matrix) -> Any:
    """Of an irreducible K whose characteristic polynomial is linear or quadratic in some power s^k."""
    draw = random.Random(0)
    example = K.xreplace({x: sp.Integer(draw.randrange(1, 10**6)) for x in sorted(K.free_symbols, key=str)})
    present = [k for k, b in enumerate(example.charpoly().all_coeffs()) if b and k]
    if not present:
        return sp.S.Zero
    period = math.gcd(*present)
    if present[-1] > 2 * period:
        raise _NoClosedForm(f"R0 is the largest root of a polynomial of degree {present[-1] // period}")
    total = _shortest((K**period).trace() / period)
    if len(present) == 1 and present[0] == period:
        return sp.Pow(total, sp.Rational(1, period), evaluate=period == 1)
    if K.rows == 2:
        spread = _shortest(K[0, 0] - K[1, 1]) ** 2 + 4 * K[0, 1] * K[1, 0]
    else:
        spread = 2 * (K ** (2 * period)).trace() / period - total**2
    return sp.root(sp.factor_terms(total + sp.sqrt(sp.factor_terms(spread))) / 2, period)


def _radius(F: sp.Matrix, V: sp.Matrix, point: Point) -> Any:
    atoms = _Atoms(point)
    F = F.applyfunc(atoms.hide)
    V = V.applyfunc(atoms.hide)
    entered = [k for k in range(F.rows) if any(x != 0 for x in F[k, :])]
    if not entered:
        return sp.S.Zero
    times = V.LUsolve(sp.eye(V.rows)[:, entered]).applyfunc(sp.factor)
    K = (F[entered, :] * times.applyfunc(atoms.hide)).applyfunc(_shortest)
    roots = [_perron_root(K[block, block]) for block in K.strongly_connected_components()]
    roots = list(dict.fromkeys(atoms.reveal(x) for x in roots if x != 0)) or [sp.S.Zero]
    return sp.Max(*roots, evaluate=False) if len(roots) > 1 else roots[0]


def _tidied(formula: Any, point: Point) -> Any:
    """With the sums that cancel written short."""

    def shortened(total: Any) -> Any:
        atoms = _Atoms(point)
        short = atoms.reveal(atoms.hide(total))
        return short if sp.count_ops(short) < sp.count_ops(total) else total

    formula = formula.replace(lambda x: x.is_Add and sp.count_ops(x) < _MOST_TO_EXPAND, shortened)
    factors = [x.as_base_exp() for x in sp.Mul.make_args(formula)]
    index = math.lcm(*(power.q for _, power in factors if power.is_Rational))
    if index == 1 or len(factors) == 1 or sum(not power.is_Integer for _, power in factors) < 2:
        return formula
    under_one_root = sp.Mul(*(base ** (power * index) for base, power in factors))
    return sp.Pow(under_one_root, sp.Rational(1, index), evaluate=False)


def _formulas(problem: dict[str, Any], symbols: dict[str, sp.Symbol]) -> Iterator[Any]:
    """R0 in terms of the disease-free values, then of the inputs alone, then tidied."""
    known = _expressions(problem["nodes"], symbols)
    point = {symbols[x]: y for x, y in problem["point"].items()}
    groups = {key: [known[k] for k in places] for key, places in problem["groups"].items()}
    infected, free, held = (
        [symbols[x] for x in problem["names"][key]] for key in ("infected", "free", "held")
    )
    fixed = dict(zip(held, groups["held"])) | _empty(groups["equations"], free, point)
    F, J = (sp.Matrix(groups[key]).jacobian(infected) for key in ("new", "rates"))
    F, V = F.xreplace(fixed), (F - J).xreplace(fixed)
    yield (formula := _radius(F, V, point))
    if formula.has(*free):
        for solved in _disease_free([x.xreplace(fixed) for x in groups["equations"]], free, point):
            if not formula.xreplace(solved).has(*free):
                yield (formula := _radius(F.xreplace(solved), V.xreplace(solved), point))
                break
    yield _tidied(formula, point)


def answers(problem: dict[str, Any]) -> Iterator[dict[str, str]]:
    symbols = {name: sp.Symbol(name, positive=x >= 0 or None) for name, x in problem["point"].items()}
    spellings = {symbols[name]: text for name, text in problem["latex"].items()}
    try:
        for formula in _formulas(problem, symbols):
            yield {"formula": _Text().doprint(formula), "latex": sp.latex(formula, symbol_names=spellings)}
    except _NoClosedForm as reason:
        yield {"reason": str(reason)}


if __name__ == "__main__":
    faulthandler.dump_traceback_later(float(sys.argv[1]), exit=True)  # in case the parent is gone
    for answer in answers(json.load(sys.stdin)):
        sys.stdout.write(json.dumps(answer) + "\n")
        sys.stdout.flush()
