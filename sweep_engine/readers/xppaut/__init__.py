"""An XPPAUT `.ode` file as the fields of a Model. What is not an ODE is refused by name and line."""

import functools
import math
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from sweep_engine.equations.functions import Functions, argument
from sweep_engine.equations.statements import NO_STATES, check_state_count, resolve
from sweep_engine.equations.writing import Names
from sweep_engine.errors import SweepError, SweepWarning, did_you_mean, located
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.tokens import NAME
from sweep_engine.files import system_path
from sweep_engine.readers.draft import Draft
from sweep_engine.readers.xppaut.flags import Flag, add_flag, split_flag
from sweep_engine.readers.xppaut.formulas import FormulaParser
from sweep_engine.readers.xppaut.lines import NUMBER, statements
from sweep_engine.readers.xppaut.tables import FileTable, Grid, sampled

# XPPAUT knows a keyword by its first letters. The first match counts.
_KEYWORDS = {"p": "par", "i": "init", "n": "number", "a": "aux", "se": "set", "on": "only", "t": "table"}
_KEYWORDS |= {"gr": "group", "g": "global"}
_REFUSED = {
    "w": "wiener (noise)",
    "m": "markov (a Markov chain)",
    "v": "volterra (an integral equation)",
    "b": "bdry (a boundary condition)",
    "so": "solv (an algebraic equation)",
    "sp": "special (a network sum)",
    "e": "export (a compiled library)",
    "o": "options (a file of options)",
}
_REFUSED_CALLS = re.compile(
    r"\b(?:(delay|del_shft|i?shift|sum|ran|normal|poisson|erfc?|bessel[jyi]|hom_bcs)\s*\(|(int)\s*[\[{])",
    re.I,
)
_TABLE = re.compile(
    r"(?P<name>[^\s%]++)(?:\s*+%\s*+(?P<points>\S++)\s++(?P<low>\S++)\s++(?P<high>\S++)\s++(?P<formula>.+)"
    r"|\s++(?P<file>[^%\0][^\0]*))"
)
_LEFT_SIDE = re.compile(
    rf"(?P<state>{NAME})'|d(?P<leibniz>{NAME})/dt|(?P<start>{NAME})\(0\)|(?P<derived>!{NAME})|(?P<fixed>{NAME})"
    rf"|(?P<function>{NAME})\((?:{NAME},)*{NAME}\)",
    re.IGNORECASE,
)


class _Formula(NamedTuple):
    line: int
    kind: str  # state, fixed, derived, aux, function or flag
    name: str
    text: str
    arguments: tuple[str, ...] = ()


def _exact(table: str) -> str:
    """The function whose values a formula's table holds. No name in a file can look like it."""
    return f"formula of {table.lower()}"


def _warn(message: str) -> None:
    warnings.warn(message, SweepWarning, stacklevel=2)


def _number(name: str, text: str) -> float:
    if not (NUMBER.fullmatch(text) and math.isfinite(float(text))):
        raise SweepError(
            f"{name} = {text[:40]!r} is not a number, and XPPAUT reads no formula here. Write the value."
        )
    return float(text)


def _pairs(text: str) -> list[tuple[str, str]]:
    """From `a=1, b = 2 c`. A name alone is zero."""
    items = re.findall(r"[^\s,;]+", "=".join(part.strip() for part in text.split("=")))
    parts = (item.partition("=") for item in items)
    return [(name, value if equals else "0") for name, equals, value in parts]


class _File:
    """First every statement is sorted, so that a name may be used above its definition."""

    def __init__(self, text: str, folder: Path) -> None:
        self.folder = folder
        self.spellings: dict[str, str] = {}  # by lower-case name, as written where it is defined
        self.lines: dict[str, int] = {}
        self.formulas: list[_Formula] = []
        self.constants: dict[str, dict[str, float]] = {"par": {}, "number": {}}
        self.starts: list[tuple[int, str, str]] = []
        self.flags: list[Flag] = []
        self.file_tables: dict[str, FileTable] = {}
        self.formula_tables: dict[str, Grid] = {}
        self.options: dict[str, str] = {}
        self.set_lines: list[int] = []
        self.t0 = 0.0
        for self.line, statement in statements(text):
            with located(f"line {self.line}"):
                self._sort(statement)
        self.functions = {x.name.lower() for x in self.formulas if x.kind == "function"}
        self.functions |= {name.lower() for name in (*self.file_tables, *self.formula_tables)}
        check_state_count(sum(x.kind == "state" for x in self.formulas))
        for formula in self.formulas:
            with located(f"line {formula.line}"):
                self._check_calls(formula.text)

    def _define(self, name: str) -> str:
        if not re.fullmatch(NAME, name) or name.lower() in ("t", "pi") or len(name) > 250:
            raise SweepError(
                f"{name[:40]!r} cannot be a name. Use a letter, then letters or digits, not t or pi."
            )
        if name.lower() in self.lines:
            raise SweepError(
                f"'{name}' is already defined on line {self.lines[name.lower()]}; case is ignored."
            )
        self.spellings[name.lower()] = name
        self.lines[name.lower()] = self.line
        return name

    def _sort(self, statement: str) -> None:
        if statement.startswith("@"):
            self._options(statement[1:])
        elif match := re.match(r"([A-Za-z]+)\s++(?![=('/])", statement):
            self._keyword(match[1], statement[match.end() :])
        else:
            self._equation(statement)

    def _options(self, text: str) -> None:
        for name, value in _pairs(text):
            self.options[name.lower()] = value
            if name.lower().startswith("meth") and value.lower().startswith("d"):
                raise SweepError(f"{name}={value} makes these difference equations, which are not supported.")
            if name.lower() == "t0":
                self.t0 = _number(name, value)
            if name.lower() == "fold":
                _warn(f"line {self.line}: fold={value} is left out, so {value} is not wrapped.")

    def _keyword(self, word: str, rest: str) -> None:
        known = {**_KEYWORDS, **_REFUSED}
        keyword = next((full for start, full in known.items() if word.lower().startswith(start)), None)
        if keyword in self.constants:
            self.constants[keyword] |= {self._define(name): _number(name, x) for name, x in _pairs(rest)}
        elif keyword == "init":
            self.starts += [(self.line, name, value) for name, value in _pairs(rest)]
        elif keyword == "aux":
            name, equals, text = (part.strip() for part in rest.partition("="))
            if not (equals and re.fullmatch(r"[\w.]{1,250}", name) and not name[0].isdigit()):
                raise SweepError(f"expected aux name = formula, found {rest[:60]!r}.")
            self.formulas.append(_Formula(self.line, "aux", name.replace(".", "_"), text))
        elif keyword == "global":
            self.flags.append(split_flag(self.line, rest))
        elif keyword == "table":
            self._table(rest)
        elif keyword == "set":
            self.set_lines.append(self.line)
        elif keyword != "only":
            raise SweepError(f"{keyword or repr(word[:40])} is not supported.")

    def _table(self, text: str) -> None:
        if not (match := _TABLE.fullmatch(text)):
            raise SweepError(
                f"expected table name file, or table name % points low high formula, found {text[:60]!r}."
            )
        name = self._define(match["name"])
        if match["formula"]:
            numbers = (_number(f"{key} of {name}", match[key]) for key in ("points", "low", "high"))
            self.formula_tables[name] = Grid.checked(*numbers)
            self.formulas.append(_Formula(self.line, "function", _exact(name), match["formula"], ("t",)))
        elif match["file"].startswith("@"):
            raise SweepError("a table of two variables (@) is not supported.")
        else:
            self.file_tables[name] = FileTable.read(system_path(match["file"].strip('"'), self.folder))

    def _equation(self, statement: str) -> None:
        left, equals, text = (part.strip() for part in statement.partition("="))
        left = "".join(left.split())[:1000]
        if left == "0" or left.lower().endswith("(t+1)"):
            what = "algebraic equations (0 = ...)" if left == "0" else f"difference equations ({left} = ...)"
            raise SweepError(f"{what} are not supported.")
        if not (equals and (match := _LEFT_SIDE.fullmatch(left))):
            raise SweepError(
                f"expected x' = ..., name = ... or a keyword such as par, found {statement[:60]!r}."
            )
        kind = str(match.lastgroup)
        name = match[kind].removeprefix("!")
        arguments = tuple(left.lower().partition("(")[2].removesuffix(")").split(","))
        if kind == "start":
            self.starts.append((self.line, name, text.rstrip(";,")))
        else:
            kind = "state" if kind == "leibniz" else kind
            self.formulas.append(_Formula(self.line, kind, self._define(name), text, arguments))

    def _symbol(self, name: str, arguments: tuple[str, ...]) -> Expr:
        key = name.lower()
        if key in arguments:
            return argument(arguments.index(key))
        if key == "t":
            return ex.total([ex.name("t"), ex.number(self.t0)]) if self.t0 else ex.name("t")
        if key == "pi":
            return ex.name("pi")
        if key in self.functions:
            raise SweepError(f"'{name}' is a function, so it needs its arguments: {name}(...).")
        if key not in self.spellings:
            raise SweepError(f"unknown name '{name[:80]}'.{did_you_mean(name, self.spellings.values())}")
        return ex.name(self.spellings[key])

    def _check_calls(self, text: str) -> None:
        for refused in _REFUSED_CALLS.finditer(text):
            if (word := refused[1] or refused[2]).lower() not in self.functions:
                what = "integral equations (int) are" if refused[2] else f"XPPAUT's '{word}' is"
                raise SweepError(f"{what} not supported.")

    def parse(self, formula: _Formula) -> Expr:
        parser = FormulaParser(
            formula.text, lambda name: self._symbol(name, formula.arguments), self.functions
        )
        expression = parser.whole()
        if parser.surprising:
            _warn(
                f"line {formula.line}: this is read as XPPAUT reads it, where a + b < c is a + (b < c) "
                "and a^b^c is (a^b)^c. Add brackets if you meant otherwise."
            )
        return expression

    def parse_in_flag(self, line: int, functions: Functions, text: str) -> Expr:
        self._check_calls(text)
        return functions.inline(self.parse(_Formula(line, "flag", "", text)))


def _check_tables(file: _File, draft: Draft, functions: Functions) -> None:
    """XPPAUT fills a table before the run, so it does not follow what changes in the run."""
    helpers = resolve(draft.helpers, "fixed quantities")
    moving = {"t", *draft.rates, *draft.changed}
    for name in file.formula_tables:
        value = functions.inline(Expr("call", [ex.number(0)], _exact(name)))
        if found := [x for x in ex.names_in(ex.substitute([value], helpers)) if x in moving]:
            raise SweepError(
                f"line {file.lines[name.lower()]}: a table that depends on '{found[0]}', which changes "
                "during the run, is not supported. Write it as a function."
            )


def _add_formulas(file: _File, draft: Draft) -> Functions:
    parsed = {}
    for formula in file.formulas:
        with located(f"line {formula.line}"):
            parsed[formula] = file.parse(formula)
    bodies = {x.name.lower(): (len(x.arguments), body) for x, body in parsed.items() if x.kind == "function"}
    bodies |= {name.lower(): (1, table.body(name)) for name, table in file.file_tables.items()}
    bodies |= {name.lower(): (1, sampled(_exact(name), grid)) for name, grid in file.formula_tables.items()}
    functions = Functions(bodies)
    for formula in (x for x in parsed if x.kind != "function"):
        with located(f"line {formula.line}"):
            right = functions.inline(parsed[formula])
            name = formula.name
        if formula.kind == "aux":
            if right is ex.name(file.spellings.get(name.lower(), "")):
                continue
            name = draft.names.fresh(f"{name}_aux" if name in draft.names.taken else name)
        (draft.rates if formula.kind == "state" else draft.helpers)[name] = right
    moving = draft.moving_helpers("fixed quantities")
    for formula in file.formulas:
        if formula.kind == "derived" and formula.name in moving:
            raise SweepError(f"line {formula.line}: !{formula.name} may use only parameters. Drop the '!'.")
    return functions


def fields_in(text: str, default_name: str, folder: Path) -> dict[str, Any]:
    """Names match in any case, and keep the spelling of their definition.

    The files of tables are sought from `folder`.
    """
    file = _File(text, folder)
    draft = Draft(names=Names([*file.spellings.values(), "pi"]), parameters=file.constants["par"])
    draft.helpers = {name: ex.number(value) for name, value in file.constants["number"].items()}
    draft.series = {name: table.series() for name, table in file.file_tables.items()}
    functions = _add_formulas(file, draft)
    for flag in file.flags:
        with located(f"line {flag.line}"):
            add_flag(flag, draft, functools.partial(file.parse_in_flag, flag.line, functions), _warn)
    _check_tables(file, draft, functions)
    if not draft.rates:
        raise SweepError(NO_STATES)
    for line, name, value in file.starts:
        with located(f"line {line}"):
            if (state := file.spellings.get(name.lower(), "")) not in draft.rates:
                raise SweepError(f"'{name[:80]}' is not a state.{did_you_mean(name, draft.rates)}")
            draft.initial[state] = ex.number(_number(f"{name}(0)", value))
    if file.set_lines:
        _warn(f"line {file.set_lines[0]}: named sets (`set`) are left out. Use --set for their values.")
    if file.t0:
        _warn(f"the file starts at t0={file.t0:g}. Here time counts from 0, and its t is t + {file.t0:g}.")
    if file.options:
        draft.comments.append("XPPAUT options: " + ", ".join(map("=".join, file.options.items())))
    title = re.match(r"\s*#+ *(.*)", text)
    return draft.fields(default_name, title[1].strip()[:200] if title else "")
