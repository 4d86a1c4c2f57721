"""What the statements define, by name. The formulas stay tokens until every name is known."""

import re
from dataclasses import dataclass, field

from sweep_engine.expressions.tokens import Token
from sweep_engine.readers.pasted import brackets, lists
from sweep_engine.readers.pasted.access import Access
from sweep_engine.readers.pasted.languages import MADONNA, MATHEMATICA, Products
from sweep_engine.readers.pasted.left_sides import Defines, Left, left_side, why_not
from sweep_engine.readers.pasted.source import Source, Tokens, made, spelled

ALLOCATION = re.compile(
    r"(?:zeros|zeros_like|empty|empty_like|numeric|rep|similar|nan|NaN|vector|struct) \(|\[ \]$"
)
_UPDATES = ("+=", "-=", "*=", "/=")
# Statements of Berkeley Madonna that say how to solve or what to draw.
_MADONNA_OPTIONS = re.compile(
    r"(?:DT|dt)\b|(?i:method|stoptime|dtmin|dtmax|dtout|tolerance|display|rename|roottol)\b"
)
_MACROS_OF_EQUATIONS = re.compile(r"@ (?:\. |inbounds )")


@dataclass(frozen=True, kw_only=True, eq=False)
class Definition:
    at: Token
    formula: Tokens
    arguments: tuple[str, ...] = ()  # of a function
    order: tuple[Token, ...] = ()  # of a Caputo derivative
    is_member: bool = False  # of a record, where a state's name stands for its initial value
    since_t0: bool = False  # an initial value that is written as S(t_0)
    fault: str = ""  # why it cannot be read, which matters only if the model needs it

    @property
    def alias(self) -> str | None:
        """The name, if the formula is nothing else."""
        formula = lists.unwrapped(self.formula)
        is_name = len(formula) == 1 and formula[0].kind == "name" and not (self.arguments or self.fault)
        return formula[0].text if is_name else None


@dataclass(kw_only=True)
class Listing:
    source: Source
    access: Access
    rates: dict[str, Definition] = field(default_factory=dict)
    starts: dict[str, Definition] = field(default_factory=dict)
    quantities: dict[str, list[Definition]] = field(default_factory=dict)
    vectors: dict[str, list[str]] = field(default_factory=dict)  # given whole, with their entries
    time: str = "t"
    first_time: Token | None = None  # at which the source starts its solve
    arguments: set[str] = field(default_factory=set)  # of the model's function
    loose: Tokens | None = None  # the last list that was given no name, which a function returns

    def define(self, name: str, definition: Definition) -> None:
        if definition.alias != name:  # as in beta = p["beta"]
            self.quantities.setdefault(name, []).append(definition)

    def change_of(self, whole: str) -> Definition | None:
        """A statement such as `p = p/365`, which changes every part of a vector or record."""
        for found in self.quantities.get(whole, ()):
            text = spelled(found.formula)
            is_harmless = ALLOCATION.match(text) or text in (f"{whole} '", f"{whole} ( : )")
            is_passed = whole in self.arguments and found.alias
            if found.fault or not (is_harmless or is_passed):
                fault = f"this changes all of {whole}. Write it for each entry, in that entry's one formula."
                return Definition(at=found.at, formula=found.formula, fault=fault)
        return None

    def check_unchanged(self, vector: str | None) -> None:
        if change := self.change_of(vector or ""):
            raise self.source.fail(change.at, change.fault)

    def spread_changes(self) -> None:
        """A part of something that was changed later cannot be read from where it was first given."""
        parts = {vector: list(entries) for vector, entries in self.vectors.items()}
        for member, records in self.access.records.items():
            for record in records if member in self.quantities else ():
                parts.setdefault(record, []).append(member)
        for whole, names in parts.items():
            change = self.change_of(whole)
            for name in names:
                found = self.quantities.get(name, [])
                key = found[0].alias if found and name in self.access.entries else None
                is_key = any(x.is_member for x in self.quantities.get(key or "", ()))
                later = [change] if change else found[1:] if is_key else []
                for changed in (name, key) if is_key else (name,):
                    for definition in later:
                        self.define(str(changed), definition)

    def _once(self, table: dict[str, Definition], name: str, definition: Definition, what: str) -> None:
        if name in table and spelled(table[name].formula) != spelled(definition.formula):
            raise self.source.fail(
                definition.at, f"{what.format(name)} is given twice, here and on line {table[name].at.line}."
            )
        table[name] = definition

    def first_index(self, at: Token) -> int:
        if (first := self.source.language.first_index) is None:
            first = min((entry.place for entry in self.access.entries.values()), default=1)
            if first > 1:
                raise self.source.fail(
                    at, "it is not clear whether entries count from 0 or 1. Give them names."
                )
        return first

    def assign(self, name: str, at: Token, formula: Tokens) -> None:
        """A list defines each of its entries, and each of its keys."""
        items = lists.items(formula, self.source.language)
        if items is None:
            self.define(name, Definition(at=at, formula=formula))
            return
        names = [self.access.entry(name, k) for k, _ in enumerate(items, self.first_index(at))]
        self.vectors[name] = names
        for entry, (key, value) in zip(names, items):
            if key:
                self.define(key, Definition(at=value[0], formula=value, is_member=True))
            self.define(
                entry, Definition(at=value[0], formula=[made(value[0], key, "name")] if key else value)
            )

    def _add(self, left: Left, at: Token, formula: Tokens) -> None:
        definition = Definition(
            at=at, formula=formula, arguments=left.arguments, order=left.order, since_t0=left.time == "t0"
        )
        if left.defines is Defines.RATE:
            if self.rates and left.time != self.time:
                raise self.source.fail(
                    at, f"this is a derivative by {left.time}, and the others by {self.time}."
                )
            self.time = left.time
            self._once(self.rates, left.name, definition, "the rate of '{}'")
        elif left.defines is Defines.START:
            self._once(self.starts, left.name, definition, "'{}(0)'")
        elif left.defines is Defines.FUNCTION:
            self.define(left.name, definition)
        else:
            self.assign(left.name, at, formula)

    def _unpack(self, targets: list[Tokens], formula: Tokens) -> None:
        """`S, I = y` or `a, b = 1, 2`."""
        at = formula[0]
        items = lists.items(formula, self.source.language) or [
            lists.Item(None, x) for x in brackets.split(formula)
        ]
        if len(formula) == 1 and at.kind == "name":
            first = self.first_index(at)
            values = [[made(at, self.access.entry(at.text, first + k), "name")] for k in range(len(targets))]
        elif len(items) == len(targets):
            values = [item.formula for item in items]
        else:
            for target in targets:
                self._refuse(target, "give each of these names a value of its own.")
            return
        for target, value in zip(targets, values):
            self._set(target, value)

    def _refuse(self, left: Tokens, fault: str) -> None:
        """A program may do what it likes with names that the model does not need."""
        names = [token for token in left if token.kind == "name"]
        if not (self.source.language.is_code and names) or "'" in spelled(left) or "/" in spelled(left):
            raise self.source.fail(left[0], fault)
        self.define(names[0].text, Definition(at=left[0], formula=left, fault=fault))

    def _set(self, left: Tokens, formula: Tokens) -> None:
        language = self.source.language
        is_typed = len(left) > 2 and left[1].text in (":", "::")
        is_indexed = left[0].kind == "name" and spelled(left[1:2]) in ("(", "[")
        inner = left[1:-1] if brackets.is_bracketed(left) else left
        if known := left_side(left, self.source):
            self._add(known, left[0], formula)
        elif inner and inner[0].text == ";":
            return  # Julia takes these from a record by name
        elif brackets.places(inner, [","]):
            self._unpack(brackets.split(inner), formula)
        elif language.is_code and (spelled(left[1:]) in ("[ : ]", "( : )") or is_typed):
            self.assign(left[0].text, left[0], formula)
        elif is_indexed and language.is_code and language not in (MADONNA, MATHEMATICA):
            self._refuse(left, "give each entry a line of its own, with a number for its index.")
        else:
            self._refuse(left, why_not(left))

    def _unassigned(self, statement: Tokens) -> None:
        language = self.source.language
        if update := brackets.places(statement, _UPDATES):
            self._refuse(
                statement[: update[0]] or statement, "write this in the one formula that defines it."
            )
        elif lists.items(statement[statement[0].text == "return" :], language) or statement[0].text == "list":
            self.loose = statement[statement[0].text == "return" :]
        elif statement[0].text == "return" and language.is_code:
            self.loose = lists.unwrapped(statement[1:]) or None
        elif language.is_code and language is not MADONNA:
            is_formula = len(statement) > 2 and brackets.places(statement, ["+", "-", "*", "/"])
            is_command = all(x.kind == "name" for x in statement[:2])  # as `from x import *` or `hold on`
            if is_formula and not (is_command and language.products is Products.NONE):
                raise self.source.fail(
                    statement[0], "this formula is given to no name. Join it to its equation."
                )
            self.source.assume("Lines that define nothing are passed over ({}).", str(statement[0].line))
        else:
            fault = why_not(statement)
            if fault.startswith("expected"):
                fault = (
                    "this line has no '='. If it continues the one above, join them with the sign that is "
                    "meant; a fraction loses its bar in copying. If it is words, put a # before it."
                )
            raise self.source.fail(statement[0], fault)

    def _is_option(self, statement: Tokens) -> bool:
        if self.source.language is not MADONNA:
            return False
        text = spelled(statement)
        if text.lower().startswith("starttime") and not re.fullmatch(r"\w+ = 0\.?0*", text):
            raise self.source.fail(
                statement[0], "time starts at 0 here. Set this to 0, and add the start to TIME."
            )
        if word := re.match(r"(?i)(?:limit|next|guess|roots?)(?= \w)", text):
            raise self.source.fail(statement[0], f"{word[0]} is not supported. Write it into the equations.")
        is_option = bool(_MADONNA_OPTIONS.match(text)) or text.lower().startswith("starttime")
        if is_option:
            self.source.assume("The options of the solver are passed over.")
        return is_option

    def _declare(self, statement: Tokens) -> None:
        """Julia's `@parameters a=1 b=2`. The value of a variable is its initial one."""
        for part in brackets.split(statement[2:]):
            for item in lists.apart(part):
                if sign := brackets.places(item, ["="]):
                    left = Left(
                        Defines.START if statement[1].text == "variables" else Defines.QUANTITY, item[0].text
                    )
                    self._add(left, item[0], item[sign[0] + 1 :] or item)

    def read(self, statement: Tokens) -> None:
        if self._is_option(statement) or spelled(statement[:2]) == "@ unpack":
            return
        if macro := _MACROS_OF_EQUATIONS.match(spelled(statement[:3]) + " "):
            statement = statement[len(macro[0].split()) :] or statement
        if spelled(statement[:2]) in ("@ parameters", "@ variables"):
            self._declare(statement)
            return
        signs = brackets.places(statement, ["="])[: 1 if self.source.language is MADONNA else None]
        if not signs or statement[0].text == "@":
            self._unassigned(statement)
            return
        *lefts, formula = (statement[a + 1 : b] for a, b in zip([-1, *signs], [*signs, len(statement)]))
        if not (formula and all(lefts)):
            raise self.source.fail(statement[signs[0]], "something is missing on one side of this '='.")
        if len(lefts) > 1 and not all(left_side(left, self.source) for left in lefts):
            raise self.source.fail(
                statement[signs[1]], "this is a second '='. Keep one formula for each name."
            )
        for left in lefts:
            self._set(left, formula)
