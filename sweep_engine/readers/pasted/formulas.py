"""Parses the right side of a pasted equation: what each name means, alone or before a bracket."""

import re

from sweep_engine.errors import SweepError
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions import hints
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.tokens import Token
from sweep_engine.readers.pasted import brackets, calls
from sweep_engine.readers.pasted.languages import MATHEMATICA, MATLAB
from sweep_engine.readers.pasted.operators import BRACKETS, OperatorParser
from sweep_engine.readers.pasted.source import made, spelled


class FormulaParser(OperatorParser):
    def named(self, token: Token) -> Expr:
        word = token.text
        if word in self.arguments:
            return ex.name(self.arguments[word])
        name = self.scope.name_of(word)
        opening = "[" if self.language is MATHEMATICA else "("
        is_applied = self.ahead.text == opening or self.ahead.text in BRACKETS and not self.language.is_code
        if name in self.scope.arities and is_applied:
            return self.own_call(token, str(name))
        has_argument = (
            is_applied or not self.language.is_code and (self.starts_factor() or self.ahead.text == "^")
        )
        if (self.ahead.text == opening if name else has_argument) and calls.is_known(
            word, name, self.language
        ):
            return self.known_call(token)
        value = self.scope.value_of(token, name)
        if self.ahead.text == "'" and self.language is not MATLAB:
            raise self.fail("a derivative cannot stand on the right. Write its own right side in its place.")
        if is_applied or self.ahead.text == "(":
            return self.applied(token, name, value)
        if self.ahead.text == "[" and self.language.is_code:
            raise self.fail(f"give one entry of {word} by its number, as in {word}[1].")
        return value

    def applied(self, token: Token, name: str | None, value: Expr) -> Expr:
        """A quantity before a bracket: at time t, at time 0, at another time, or as a factor."""
        within, _ = hints.inside(self.tokens, self.position)
        words = [self.scope.time_or(x.text, self.arguments) for x in within]
        if words == ["t"] or words in (["0"], ["0.0"]) and name in self.scope.states:
            self.position += 3
            return value if words == ["t"] else ex.name(f"{name}(0)")
        is_product = self.language is MATHEMATICA and self.ahead.text == "("
        if is_product or value.op != "name" or value.value == "t":
            return value
        is_argument = len(within) == 1 or "," in words
        if self.language.is_code or is_argument or name in self.scope.states and "t" in words:
            place = self.position - 1
            tokens = [
                made(x, "t") if x in within and self.scope.time_or(x.text, ()) == "t" else x
                for x in self.tokens
            ]
            raise self.fail(hints.not_a_function(tokens, place, self.scope.arities), token)
        if "t" in words:
            self.scope.shifted.setdefault(value.value, token)
        if name is None:
            self.scope.before_bracket.add(token.text)
        return value

    def own_call(self, token: Token, name: str) -> Expr:
        arguments = self.enclosed(",")
        if len(arguments) != self.scope.arities[name]:
            raise self.fail(
                f"{name} takes {self.scope.arities[name]} arguments, not {len(arguments)}.", token
            )
        return Expr("call", arguments, name)

    def listed_arguments(self) -> list[Expr] | None:
        """Of `max([a, b])`, `max(c(a, b))` or `sum(y)`."""
        text = spelled(self.tokens[self.position : self.position + 3])
        if (vector := re.fullmatch(r"[(\[] (\w+) [)\]]", text)) and (
            entries := self.scope.vectors.get(vector[1])
        ):
            self.position += 3
            return [self.scope.value_of(made(self.last, x, "name"), self.scope.name_of(x)) for x in entries]
        if not (self.language.is_code and (start := re.match(r"[(\[] (?:c (?=\()|(?=[\[{]))", text))):
            return None
        closing = BRACKETS[self.ahead.text]
        self.position += len(start[0].split())
        found = self.enclosed(",")
        self.expect(closing)
        return found

    def piecewise(self) -> Expr:
        """`Piecewise[{{a, test}, {b, test}}, otherwise]`, which is 0 if nothing else is said."""
        self.expect("[")
        self.expect("{")
        cases = list[list[Expr]]()
        while (not cases or self.take(",")) and self.ahead.text == "{":
            cases.append(self.enclosed(","))
        self.expect("}")
        value = self.either() if self.take(",") else ex.number(0)
        self.expect("]")
        if any(len(case) != 2 for case in cases):
            raise self.fail("each case is {value, test}.", self.last)
        for first, test in reversed(cases):
            value = Expr("where", [test, first, value])
        return value

    def known_call(self, token: Token) -> Expr:
        if token.text == "Piecewise":
            return self.piecewise()
        power = self.bracketed() if self.upcoming(2) == ["^", "("] and self.take("^") else None
        if power is not None and power.op != "number" or self.ahead.text == "^":
            raise self.fail(
                f"write a power after the argument: {token.text}(x)^2. The inverse of sin is asin.", token
            )
        listed = self.listed_arguments() if calls.takes_a_list(token.text) else None
        if listed is None and brackets.step(self.ahead) > 0:
            arguments = self.enclosed(",")
        else:
            arguments = listed or [self.unbracketed_argument(token.text)]
        try:
            value = calls.call(token.text, arguments, self.source, is_list=listed is not None)
        except SweepError as error:
            raise self.fail(str(error), token) from None
        return value if power is None else Expr("pow", [value, power])
