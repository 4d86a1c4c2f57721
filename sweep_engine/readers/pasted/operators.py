"""The operators of pasted formulas: their precedence in each language, and products with no sign."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping

from sweep_engine.errors import SweepError
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions import hints
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.foreign import is_function
from sweep_engine.expressions.operations import COMPARISONS
from sweep_engine.expressions.parser import Parser
from sweep_engine.expressions.tokens import Token
from sweep_engine.readers.pasted import brackets, calls
from sweep_engine.readers.pasted.languages import JULIA, LATEX, MADONNA, MATLAB, PAPER, Products, R
from sweep_engine.readers.pasted.scope import Scope
from sweep_engine.readers.pasted.source import Tokens

_TESTS = {symbol: op for op, symbol in COMPARISONS.items()}
BRACKETS = dict(zip(hints.OPENING, hints.CLOSING))
_TOO_WIDE_FOR_A_PRODUCT = 3  # spaces


def _power_of_ten(node: Expr) -> float | None:
    if node.op != "pow" or node.args[0] is not ex.number(10):
        return None
    exponent = node.args[1]
    size = exponent.args[0] if exponent.op == "neg" else exponent
    if size.op != "number" or not size.value.is_integer() or size.value > 300:
        return None
    return -size.value if exponent.op == "neg" else size.value


class OperatorParser(Parser, ABC):
    def __init__(self, tokens: Tokens, scope: Scope, arguments: Mapping[str, str] | None = None) -> None:
        """`arguments` has the name to give to each argument of the function whose formula this is."""
        super().__init__("")
        self.scope = scope
        self.source = scope.source
        self.language = scope.source.language
        self.arguments = arguments or {}
        last = tokens[-1]
        end = Token("end", "", last.column + len(last.text), last.line)
        self.tokens = [*scope.with_words_split(tokens, self.arguments), end, end]
        self.bars = 0  # that are open

    def fail(self, message: str, token: Token | None = None) -> SweepError:
        return self.source.fail(token or self.ahead, message)

    def take(self, *texts: str) -> str:
        return super().take(*texts) if self.ahead.kind in ("symbol", "end") else ""

    @property
    def last(self) -> Token:
        return self.tokens[self.position - 1]

    def either(self) -> Expr:
        with self.nested():
            value = self.options()
            if self.take("?"):
                first = self.either()
                self.expect(":")
                return Expr("where", [value, first, self.either()])
            if self.take("if"):
                test = self.options()
                return Expr("where", [test, value, self.otherwise()])
            return value

    def options(self) -> Expr:
        options = [self.both()]
        while self.take("||") or not self.bars and self.take("|"):
            options.append(self.both())
        return Expr("max", map(ex.truth, options)) if len(options) > 1 else options[0]

    def comparison(self) -> Expr:
        left = self.sum()
        tests = []
        while symbol := self.take(*_TESTS, *["="] * (self.language in (LATEX, MADONNA))):
            right = self.sum()
            tests.append(Expr(_TESTS.get(symbol, "eq"), [left, right]))
            left = right
        if len(tests) > 1 and self.language in (MATLAB, MADONNA):
            raise self.fail(
                f"in {self.language.name}, a < b < c is (a < b) < c. Write (a < b) & (b < c).", self.last
            )
        return ex.product(tests) if tests else left

    def starts_factor(self) -> bool:
        """Whether the next token begins a factor that has no sign before it."""
        if self.language.products in (Products.NONE, Products.JOINED):
            return False
        if self.ahead.text == "|" and not self.language.is_code:
            return not self.bars and (self.language is LATEX or not self.tokens[self.position + 1].gap)
        return brackets.starts_operand(self.ahead)

    def check_product(self, is_divided: bool) -> None:
        if self.language.is_code:
            return
        token = self.ahead
        is_bracketed_number = token.text == "(" and self.last.text == ")" and self.language is LATEX
        name = self.scope.name_of(token.text) if token.kind == "name" else None
        is_named = name in self.scope.states or name is not None and self.last.kind != "number"
        if not (is_bracketed_number or is_named) and (
            reason := hints.not_a_product(self.tokens, self.position)
        ):
            raise self.fail(reason)
        if not self.scope.reads_products:
            raise self.fail(hints.missing_sign(self.tokens, self.position))
        if self.language is PAPER and token.line != self.last.line:
            raise self.fail("the bar of a fraction may have been lost here. Put a / or a * before this.")
        if is_divided:
            raise self.fail(hints.how_far("/"))
        if token.gap >= _TOO_WIDE_FOR_A_PRODUCT and token.line == self.last.line:
            raise self.fail("this stands apart from the formula. Take it out, or put a sign before it.")
        letter = re.search("[eE]", self.last.text) if self.last.kind == "number" else None
        if letter and not token.gap and letter[0] in self.scope.vocabulary.names:
            raise self.fail(
                f"{letter[0]} is a name of the model too. Put spaces or a '*' where they are meant."
            )

    def term(self) -> Expr:
        factors = [self.remainder()]
        is_divided = False
        while True:
            if sign := self.take("*", "/"):
                is_divided = sign == "/"
                factors.append(Expr("inv", [self.remainder()]) if is_divided else self.remainder())
            elif sign := self.take("%", "//") if self.language is not R else "":
                factors = [calls.divided(sign, ex.product(factors), self.signed(), self.language)]
            elif self.starts_factor():
                self.check_product(is_divided)
                factors.append(self.signed())
            else:
                break
            self.join_power_of_ten(factors)
        if len(factors) > 1 and factors[0].op == "neg":
            return Expr("neg", [ex.product([factors[0].args[0], *factors[1:]])])
        return ex.product(factors)

    def join_power_of_ten(self, factors: list[Expr]) -> None:
        """In print, 3 × 10⁻⁴ is one number, to the last bit."""
        if not self.language.is_code and (exponent := _power_of_ten(factors[-1])) is not None:
            is_negative = factors[-2].op == "neg"
            mantissa = factors[-2].args[0] if is_negative else factors[-2]
            if mantissa.op == "number" and 1e-4 < mantissa.value < 1e6:
                value = float(f"{mantissa.value!r}e{exponent:.0f}")
                factors[-2:] = [ex.number(-value if is_negative else value)]
            elif factors[-2].op == "inv" and factors[-2].args[0].op == "number":
                raise self.fail(hints.how_far("/"), self.last)

    def remainder(self) -> Expr:
        """R's `%%` binds more tightly than its `*`."""
        value = self.signed()
        while self.language is R and (sign := self.take("%%", "//")):
            value = calls.divided(sign, value, self.signed(), R)
        return value

    def signed(self, *, is_exponent: bool = False) -> Expr:
        with self.nested():
            if sign := self.take("+", "-"):
                value = self.signed(is_exponent=is_exponent)
                return value if sign == "+" else Expr("neg", [value])
            first = self.ahead
            is_euler = self.scope.is_euler(self.tokens, self.position, self.arguments)
            self.position += is_euler
            base = Expr("exp", [ex.number(1)]) if is_euler else self.atom()
            if self.language is JULIA and self.is_coefficient(first):
                return ex.product([base, self.signed()])
            if not self.take("^"):
                return base
            if is_exponent and self.language in (MATLAB, MADONNA, PAPER, LATEX):
                raise self.fail("languages differ on a^b^c. Write a^(b^c) or (a^b)^c.", self.last)
            exponent = self.exponent()
            return Expr("exp", [exponent]) if is_euler else Expr("pow", [base, exponent])

    def is_coefficient(self, first: Token) -> bool:
        if self.ahead.gap or not brackets.starts_operand(self.ahead):
            return False
        return first.kind == "number" or first.text == "(" and self.ahead.kind == "name"

    def exponent(self) -> Expr:
        is_signed = self.ahead.text in ("+", "-") and self.tokens[self.position + 1].kind != "number"
        exponent = self.signed(is_exponent=True)
        is_open = brackets.step(self.last) == 0 and (is_signed or not self.ahead.gap)
        if is_open and not self.language.is_code and self.starts_factor():
            raise self.fail(hints.how_far("^"))
        return exponent

    def enclosed(self, *separators: str) -> list[Expr]:
        """The formulas in the brackets that open here."""
        opening = self.take(*BRACKETS)
        bars, self.bars = self.bars, 0
        found = [self.either()]
        while self.take(*separators):
            found.append(self.either())
        self.expect(BRACKETS[opening])
        self.bars = bars
        return found

    def bracketed(self) -> Expr:
        return self.enclosed()[0]

    def unbracketed_argument(self, function: str) -> Expr:
        """Of `√x` or `sin x`. The bar of a root is lost in copying, so only one factor can be meant."""
        if brackets.step(self.ahead) > 0:
            return self.bracketed()
        argument = self.signed()
        is_apart = function == "√" and self.ahead.gap or is_function(self.ahead.text)
        if self.starts_factor() and not is_apart:
            raise self.fail(
                f"it is not clear how far the argument of {function} reaches. Put it in brackets."
            )
        return argument

    def choice(self) -> Expr:
        """After R's or Berkeley Madonna's `if`."""
        test = self.bracketed() if self.language is R and self.ahead.text == "(" else self.options()
        self.take("then")
        return Expr("where", [test, self.either(), self.otherwise()])

    def otherwise(self) -> Expr:
        if not self.take("else"):
            raise self.fail("say what holds otherwise too: write where(test, a, b).")
        return self.either()

    def atom(self) -> Expr:
        token = self.ahead
        if token.kind == "name":
            self.position += 1
            return self.named(token)
        if brackets.step(token) > 0:
            return self.bracketed()
        if self.take("√"):
            return Expr("sqrt", [self.unbracketed_argument("√")])
        if self.take("if"):
            return self.choice()
        if not self.language.is_code and self.take("|"):
            self.bars += 1
            inner = self.sum()
            self.bars -= 1
            self.expect("|")
            return Expr("abs", [inner])
        if self.take("!", "~"):
            operand = self.atom()
            if self.ahead.text in ("+", "-", "*", "/", "^", *_TESTS):
                raise self.fail("languages differ on how far a negation reaches. Put it in brackets.", token)
            return Expr("eq", [operand, ex.number(0)])
        return super().atom()

    @abstractmethod
    def named(self, token: Token) -> Expr:
        """The operand that begins with this name."""
