"""Parses one expression. Text is never evaluated as Python."""

import math
from collections.abc import Collection, Mapping

from sweep_engine.errors import SweepError, did_you_mean
from sweep_engine.model.arithmetic import FUNCTIONS
from sweep_engine.model.expression import COMPARISONS, Expr, name, names_in, number, product, total
from sweep_engine.model.tokens import Token, plain, pointing, tokenize

MAX_NESTING = 64
_TESTS = {symbol: op for op, symbol in COMPARISONS.items()}
Signatures = Mapping[str, tuple[int, float]]


class _Parser:
    def __init__(self, text: str, extra: Signatures) -> None:
        self.text, self.extra = text, extra
        self.tokens, self.position, self.depth = tokenize(text), 0, 0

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
        elif token.kind in ("name", "number") or token.text == "(":
            before = self.tokens[self.position - 1].text
            raise self.fail(
                f"a '*' is missing between '{before}' and '{token.text}': write {before}*{token.text}"
            )
        elif token.kind == "end":
            raise self.fail(f"a closing '{text}' is missing.")
        else:
            raise self.fail(f"'{token.text}' is out of place here.")

    def either(self) -> Expr:
        options = [self.both()]
        while self.take("or", "|", "||"):
            options.append(self.both())
        return Expr("max", map(_truth, options)) if len(options) > 1 else options[0]

    def both(self) -> Expr:
        tests = [self.comparison()]
        while self.take("and", "&", "&&"):
            tests.append(self.comparison())
        return product(map(_truth, tests)) if len(tests) > 1 else tests[0]

    def comparison(self) -> Expr:
        left, tests = self.sum(), []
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
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self.fail(
                f"this is nested more than {MAX_NESTING} deep, the limit. Name a part as a helper."
            )
        if sign := self.take("+", "-"):
            out = self.signed() if sign == "+" else Expr("neg", [self.signed()])
        else:
            out = self.atom()
            if self.take("^", "**"):
                out = Expr("pow", [out, self.signed()])
        self.depth -= 1
        return out

    def atom(self) -> Expr:
        token = self.ahead
        if self.take("("):
            inner = self.either()
            self.expect(")")
            return inner
        if token.kind not in ("number", "name"):
            found = f"'{token.text}'" if token.text else "the end"
            raise self.fail(f"expected a number, a name or '(', but found {found}.")
        self.position += 1
        if token.kind == "name":
            return self.call(token) if self.take("(") else name(token.text)
        if not math.isfinite(float(token.text)):
            raise self.fail("this number is too large.", token)
        return number(float(token.text))

    def call(self, token: Token) -> Expr:
        function = "log" if token.text == "ln" else token.text
        signatures = {**FUNCTIONS, **self.extra}
        if function not in signatures:
            inside = [x.text for x in self.tokens[self.position : self.position + 2]]
            if inside in (["0", ")"], ["t", ")"]):
                self.position += 2
                return name(f"{function}({inside[0]})")
            advice = f"If it is a factor, a '*' is missing: write {function}*(...)."
            raise self.fail(
                f"'{function}' is not a function. {advice}{did_you_mean(function, signatures)}", token
            )
        args = [] if self.ahead.text == ")" else [self.argument(function)]
        while self.take(","):
            args.append(self.argument(function))
        self.expect(")")
        fewest, most = signatures[function]
        if not fewest <= (count := sum(arg.op != "keyword" for arg in args)) <= most:
            wanted = f"{fewest}" if fewest == most else f"{fewest} or more"
            raise self.fail(f"{function} takes {wanted} argument{'s' * (most > 1)}, not {count}.", token)
        return Expr(function, args)

    def argument(self, function: str) -> Expr:
        upcoming = [x.text for x in self.tokens[self.position + 1 : self.position + 5]]
        length = 1 if upcoming[:1] == ["="] else 4 if upcoming == ["(", "0", ")", "="] else 0
        if length and function in self.extra and self.ahead.kind == "name":
            keyword = self.ahead.text + "(0)" * (length > 1)
            self.position += length + 1
            return Expr("keyword", [self.either()], keyword)
        return self.either()


def _truth(node: Expr) -> Expr:
    return node if node.op in COMPARISONS else Expr("ne", [node, number(0)])


def parse(text: str, extra: Signatures | None = None) -> Expr:
    """`extra` names more functions, which may also take keyword arguments."""
    parser = _Parser(plain(text), extra or {})
    expression = parser.either()
    parser.expect("")
    return expression


def check_names(expression: Expr, known: Collection[str], advice: str = "") -> None:
    for used in names_in([expression]):
        if used not in known:
            hint = did_you_mean(used, known)
            if used.endswith(")") and used[:-3] in known:
                hint, advice = f" Write {used[:-3]} alone, or {used[:-3]}*{used[-3:]} for a product.", ""
            elif split := [
                k for k in range(1, min(len(used), 60)) if used[:k] in known and used[k:] in known
            ]:
                hint = f" Did you mean '{used[: split[0]]}*{used[split[0] :]}'?"
            raise SweepError(f"unknown name '{used}'.{hint}{advice}")
