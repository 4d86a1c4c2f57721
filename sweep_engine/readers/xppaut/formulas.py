"""XPPAUT's formulas, with XPPAUT's own precedence.

Comparisons bind as tightly as `^`, `&` as `*`, and `|` as `+`; all group from the left. So `a + b < c`
is `a + (b < c)`, and `a^b^c` is `(a^b)^c`.
"""

from collections.abc import Callable, Collection

from sweep_engine.equations.functions import formula
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import COMPARISONS
from sweep_engine.expressions.parser import Parser
from sweep_engine.expressions.tokens import Token

_SAME = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log", "log10", "sqrt")
BUILT_IN = {
    **{name: (1, f"{name}(x)") for name in (*_SAME, "abs", "sign", "ceil")},
    **{name: (2, f"{name}(x, y)") for name in ("atan2", "max", "min")},
    "ln": (1, "log(x)"),
    "heav": (1, "heaviside(x)"),
    "flr": (1, "floor(x)"),
    "lgamma": (1, "log(abs(gamma_fn(x)))"),
    "mod": (2, "where(y > 0, mod(x, y), sign(x)*mod(abs(x), -y) + y*(x < 0)*(mod(x, y) != 0))"),
}
_TESTS = {symbol: op for op, symbol in COMPARISONS.items()}


class FormulaParser(Parser):
    """`surprising` says afterwards whether the usual precedence would have read the text in another way."""

    def __init__(self, text: str, symbol: Callable[[str], Expr], functions: Collection[str]) -> None:
        super().__init__(text)
        self.symbol = symbol
        self.functions = functions
        self.surprising = False

    def either(self) -> Expr:
        start = self.position
        terms = [self.term()]
        while sign := self.take("+", "-", "|"):
            term = self.term()
            if sign == "|":
                terms = [Expr("max", [ex.truth(ex.total(terms)), ex.truth(term)])]
            else:
                terms.append(term if sign == "+" else Expr("neg", [term]))
        self._note_precedence(start)
        return ex.total(terms)

    def _note_precedence(self, start: int) -> None:
        depth = 0
        signs = list[str]()
        for token in self.tokens[start : self.position]:
            depth += (token.text == "(") - (token.text == ")")
            if not depth and token.kind == "symbol" and token.text != ")":
                signs.append("^" if token.text == "**" else token.text)
        logical = [sign in (*_TESTS, "&", "|") for sign in signs]
        self.surprising |= any(logical) and not all(logical) or "^^" in "".join(signs)

    def term(self) -> Expr:
        factors = [self.signed()]
        while sign := self.take("*", "/", "&"):
            factor = self.signed()
            if sign == "&":
                factors = [ex.truth(ex.product(factors)), ex.truth(factor)]
            else:
                factors.append(factor if sign == "*" else Expr("inv", [factor]))
        if len(factors) > 1 and factors[0].op == "neg":
            return Expr("neg", [ex.product([factors[0].args[0], *factors[1:]])])
        return ex.product(factors)

    def signed(self) -> Expr:
        with self.nested():
            if self.ahead.text.lower() == "not" and self.take(self.ahead.text):
                return formula("x == 0", self.signed())
            if sign := self.take("+", "-"):
                return self.signed() if sign == "+" else Expr("neg", [self.signed()])
            left = self.atom()
            while sign := self.take("^", "**", *_TESTS):
                right = self.signed() if self.ahead.text in ("+", "-") else self.atom()
                left = Expr(_TESTS.get(sign, "pow"), [left, right])
            return left

    def atom(self) -> Expr:
        token = self.ahead
        if token.kind == "name" and self.upcoming(2)[1] not in ("(", "["):
            self.position += 1
            return self.symbol(token.text)
        return super().atom()

    def element(self, family: Token) -> Expr:
        raise self.fail("a subscript needs a range on its line, as in x[1..5]' = -x[j].", family)

    def call(self, token: Token) -> Expr:
        function = token.text.lower()
        if function not in (*BUILT_IN, "if") and function not in self.functions:
            raise self.fail(
                f"'{token.text}' is not a function. Delays are not supported; a product needs a '*'.", token
            )
        args = [self.either()]
        while self.take(","):
            args.append(self.either())
        self.expect(")")
        if function in self.functions:
            return Expr("call", args, function)
        count, text = BUILT_IN.get(function, (1, ""))
        if len(args) != count:
            raise self.fail(
                f"{function} takes {count} argument{'s' if count > 1 else ''}, not {len(args)}.", token
            )
        if function == "if":
            return Expr("where", [args[0], self._branch("then"), self._branch("else")])
        return formula(text, *args)

    def _branch(self, word: str) -> Expr:
        if [x.lower() for x in self.upcoming(2)] != [word, "("]:
            raise self.fail(f"expected '{word}(': write if(test)then(a)else(b).")
        self.position += 1
        return super().atom()
