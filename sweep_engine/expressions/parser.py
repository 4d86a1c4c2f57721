"""Parses one expression. Text is never evaluated as Python."""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager

from sweep_engine.errors import SweepError
from sweep_engine.expressions import hints
from sweep_engine.expressions.expression import Expr, name, names_in, number, product, total, truth
from sweep_engine.expressions.misprints import refuse_misprints
from sweep_engine.expressions.operations import COMPARISONS, FUNCTIONS
from sweep_engine.expressions.tokens import Token, element_name, plain, pointing, tokenize

MAX_NESTING = 64
_SIGNATURES = {name: (function.fewest, function.most) for name, function in FUNCTIONS.items()}
MAX_CHARACTERS = 4_000_000
_TESTS = {symbol: op for op, symbol in COMPARISONS.items()}
Signatures = Mapping[str, tuple[int, float]]
Arities = Mapping[str, int]  # of a model's own functions and series


class Parser:
    """Recursive descent, a method for each level of precedence from the loosest to the tightest."""

    def __init__(self, text: str, extra: Signatures | None = None, own: Arities | None = None) -> None:
        self.own = own or {}
        self.text = text
        self.extra = extra or {}
        self.tokens = tokenize(text)
        self.position = 0
        self.depth = 0

    @property
    def ahead(self) -> Token:
        return self.tokens[self.position]

    def take(self, *texts: str) -> str:
        if self.ahead.text not in texts:
            return ""
        self.position += 1
        return self.tokens[self.position - 1].text

    def fail(self, message: str, token: Token | None = None) -> SweepError:
        return pointing(self.text, (token or self.ahead).column, message)

    def expect(self, text: str) -> None:
        token = self.ahead
        if token.text == text:
            self.position += 1
        elif token.kind in ("name", "number") or token.text in ("(", "["):
            raise self.fail(hints.missing_sign(self.tokens, self.position))
        elif token.kind == "end":
            raise self.fail(f"a closing '{text}' is missing.")
        elif token.text == "," and self.tokens[self.position + 1].kind == "number":
            raise self.fail("',' is out of place here. Write a number as in 0.25 or 25000, with no comma.")
        else:
            raise self.fail(f"'{token.text}' is out of place here.")

    def whole(self) -> Expr:
        expression = self.either()
        self.expect("")
        return expression

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self.fail(
                f"this is nested more than {MAX_NESTING} deep, the limit. Name a part as a helper."
            )
        yield
        self.depth -= 1

    def either(self) -> Expr:
        options = [self.both()]
        while self.take("or", "|", "||"):
            options.append(self.both())
        return Expr("max", map(truth, options)) if len(options) > 1 else options[0]

    def both(self) -> Expr:
        tests = [self.comparison()]
        while self.take("and", "&", "&&"):
            tests.append(self.comparison())
        return product(map(truth, tests)) if len(tests) > 1 else tests[0]

    def comparison(self) -> Expr:
        left = self.sum()
        tests = []
        while symbol := self.take(*_TESTS):
            right = self.sum()
            tests.append(Expr(_TESTS[symbol], [left, right]))
            left = right
        return product(tests) if tests else left

    def sum(self) -> Expr:
        terms = [self.term()]
        while sign := self.take("+", "-"):
            terms.append(self.term() if sign == "+" else Expr("neg", [self.term()]))
        return total(terms)

    def term(self) -> Expr:
        factors = [self.signed()]
        while sign := self.take("*", "/"):
            factors.append(self.signed() if sign == "*" else Expr("inv", [self.signed()]))
        if len(factors) > 1 and factors[0].op == "neg":
            return Expr("neg", [product([factors[0].args[0], *factors[1:]])])
        return product(factors)

    def signed(self) -> Expr:
        with self.nested():
            if sign := self.take("+", "-"):
                return self.signed() if sign == "+" else Expr("neg", [self.signed()])
            base = self.atom()
            return Expr("pow", [base, self.signed()]) if self.take("^", "**") else base

    def atom(self) -> Expr:
        token = self.ahead
        if opening := self.take("(", "["):
            inner = self.either()
            self.expect(")" if opening == "(" else "]")
            return inner
        if token.kind not in ("number", "name"):
            found = f"'{token.text}'" if token.text else "the end"
            raise self.fail(f"expected a number, a name or '(', but found {found}.")
        self.position += 1
        if token.kind == "name":
            if self.take("["):
                return self.element(token)
            return self.call(token) if self.take("(") else name(token.text)
        if not math.isfinite(float(token.text)):
            raise self.fail("this number is too large.", token)
        return number(float(token.text))

    def upcoming(self, count: int) -> list[str]:
        return [token.text for token in self.tokens[self.position : self.position + count]]

    def moment(self) -> str:
        """Takes a following `(0)` or `(t)`."""
        text = "".join(self.upcoming(3))
        if text not in ("(0)", "(t)"):
            return ""
        self.position += 3
        return text

    def element(self, family: Token) -> Expr:
        """`S[2]` is another spelling of `S_2`."""
        labels: list[str] = []
        while not labels or self.take(","):
            if not self.ahead.text.replace("_", "x").isalnum():
                break
            labels.append(self.take(self.ahead.text))
        if not (labels and self.take("]")):
            raise self.fail(self.not_an_entry(family))
        return name(element_name(family.text, labels) + self.moment())

    def not_an_entry(self, family: Token) -> str:
        if any(token.text == "t" for token in self.tokens[self.position - 1 : self.position + 1]):
            return f"if this is {family.text} at another time, {hints.NO_DELAYS}."
        return f"name one entry, as in {family.text}[1]. If this is a product, a '*' is missing."

    def summation(self) -> Expr:
        """Outside indexed equations, the bare name of an indexed quantity is its total already."""
        token = self.ahead
        if token.kind != "name" or self.upcoming(2)[1] != ")":
            raise self.fail("here sum takes one bare name, as in sum(I). Make any other sum a helper.")
        self.position += 2
        return name(token.text)

    def call(self, token: Token) -> Expr:
        function = "log" if token.text == "ln" else token.text
        signatures = {**_SIGNATURES, **self.extra, **{name: (n, n) for name, n in self.own.items()}}
        if function not in signatures:
            if function == "sum":
                return self.summation()
            self.position -= 1
            if moment := self.moment():
                return name(function + moment)
            raise self.fail(hints.not_a_function(self.tokens, self.position - 1, signatures), token)
        args = [] if self.ahead.text == ")" else [self.argument(function)]
        while self.take(","):
            args.append(self.argument(function))
        self.expect(")")
        fewest, most = signatures[function]
        if not fewest <= (count := sum(arg.op != "keyword" for arg in args)) <= most:
            wanted = f"{fewest}" if fewest == most else f"{fewest} or more"
            raise self.fail(
                f"{function} takes {wanted} argument{'s' if most > 1 else ''}, not {count}.", token
            )
        return Expr("call", args, function) if function in self.own else Expr(function, args)

    def argument(self, function: str) -> Expr:
        if function in self.extra and function not in self.own and self.ahead.kind == "name":
            start = self.position
            self.position += 1
            token = self.tokens[start]
            keyword = self.element(token).value if self.take("[") else token.text + self.moment()
            if self.take("="):
                return Expr("keyword", [self.either()], keyword)
            self.position = start
        return self.either()


def parse(text: str, extra: Signatures | None = None, own: Arities | None = None) -> Expr:
    """`extra` names more functions, which may also take keyword arguments."""
    if len(text) > MAX_CHARACTERS:
        raise SweepError(f"this is longer than {MAX_CHARACTERS:,} characters, the limit.")
    refuse_misprints(text)
    return Parser(plain(text), extra, own).whole()


def check_names(expression: Expr, known: Collection[str], advice: str = "") -> None:
    for used in names_in([expression]):
        if used not in known:
            raise SweepError(
                f"unknown name '{used[:80]}'.{hints.unknown_name(used, expression, known, advice)}"
            )
