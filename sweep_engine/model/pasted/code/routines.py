"""Sorts the statements of a program into its functions, and finds the call of its solver.

Nothing is run, so a statement that chooses or repeats others cannot be followed, and is refused. What comes
after the solver is about the solution, and is passed over.
"""

import re
from dataclasses import dataclass, field

from sweep_engine.model.pasted import brackets
from sweep_engine.model.pasted.languages import JULIA, MADONNA, MATLAB, PYTHON
from sweep_engine.model.pasted.source import Source, Tokens, spelled

# The places of the function, the initial state and the parameters among the arguments of each solver.
_SOLVERS = {
    "odeint": (0, 1, 3),
    "solve_ivp": (0, 2, None),
    "ODEProblem": (0, 1, 3),
    **dict.fromkeys(("ode45", "ode23", "ode113", "ode15s", "ode23s", "ode23t", "ode23tb"), (0, 2, None)),
    **dict.fromkeys(("ode78", "ode89"), (0, 2, None)),
    **dict.fromkeys(("ode", "lsoda", "lsode", "vode", "rk4", "rk", "euler", "radau"), (2, 0, 3)),
}
_KEYS = (("func", "fun"), ("y", "y0"), ("parms", "args"))
_OTHER_SOLVERS = {
    **dict.fromkeys(
        ("dde23", "ddesd", "dede", "ddeint", "DDEProblem", "lagvalue"), "delays are not supported"
    ),
    "SDEProblem": "stochastic equations are not supported",
    **dict.fromkeys(
        ("fde12", "fde_pi12_pc", "flmm2", "FODEProblem"),
        "take this call out, and add a line such as order = 0.9",
    ),
}
_CHANGES_THE_MODEL = re.compile(r"[(,;] (?:(?:events|callback|mass_matrix) =|'Mass')|\bWhenEvent \[")
_CONTROL = ("if", "else", "elseif", "elif", "for", "while", "switch", "try", "repeat", "parfor")
_NAME = r"[^\W\d][\w!]*"
_HEADERS = (
    rf"def (?P<name>{_NAME}) \(",
    rf"function (?:(?P<output>{_NAME}) = |\[ (?P<outputs>{_NAME}) [^=]*\] = |\[ (?P<only>{_NAME}) \] = )?"
    rf"(?P<name>{_NAME})(?: \(|$)",
    rf"(?P<name>{_NAME}) = (?:function|@|\\) \(",
)
_LONGEST_HEADER = 40  # tokens before the arguments


@dataclass(kw_only=True)
class Routine:
    name: str
    line: int
    arguments: list[str]
    output: str | None = None  # MATLAB's
    indent: int = 0
    body: list[Tokens] = field(default_factory=list)
    result: Tokens | None = None


@dataclass(kw_only=True)
class Program:
    top: list[Tokens] = field(default_factory=list)
    routines: dict[str, Routine] = field(default_factory=dict)
    solved: Tokens | None = None  # the solver's arguments: the function,
    start: Tokens | None = None  # the initial state,
    passed: Tokens | None = None  # and what it hands on to the function


def _argument_names(tokens: Tokens) -> tuple[list[str], list[Tokens]]:
    """The names, and the statements that give their defaults."""
    parts = brackets.split(tokens, (",", ";"))
    defaults = [[x[0], *x[sign[0] :]] for x in parts if (sign := brackets.places(x, ["="]))]
    return [part[0].text for part in parts], defaults


def _lambda(tokens: Tokens, name: str) -> Routine | None:
    """`lambda t, y: ...` or `@(t, y) ...`."""
    if tokens[0].text == "lambda" and (colons := brackets.places(tokens, [":"])):
        arguments, result = tokens[1 : colons[0]], tokens[colons[0] + 1 :]
    elif spelled(tokens[:2]) == "@ (":
        end = brackets.closing(tokens, 1)
        arguments, result = tokens[2:end], tokens[end + 1 :]
    else:
        return None
    return Routine(name=name, line=tokens[0].line, arguments=_argument_names(arguments)[0], result=result)


def _header(statement: Tokens, source: Source) -> Routine | None:
    if (
        len(statement) > 3
        and statement[1].text == "="
        and (found := _lambda(statement[2:], statement[0].text))
    ):
        return found
    text = spelled(statement[:_LONGEST_HEADER])
    if not (match := next(filter(None, (re.match(pattern, text) for pattern in _HEADERS)), None)):
        return None
    opening = len(match[0].split()) - 1
    end = brackets.closing(statement, opening) if match[0].endswith("(") else opening
    arguments, defaults = _argument_names(statement[opening + 1 : end])
    output = next(filter(None, map(match.groupdict().get, ("output", "outputs", "only"))), None)
    routine = Routine(
        name=match["name"],
        line=statement[0].line,
        arguments=arguments,
        output=output,
        indent=statement[0].column,
    )
    routine.body = defaults
    rest = statement[end + 1 :]
    if source.language is PYTHON:
        rest = rest[next(iter(brackets.places(rest, [":"])), len(rest)) + 2 :]  # after `: return`
    routine.result = rest if rest and rest[0].text != "::" else None
    return routine


class _Sorter:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.program = Program()
        self.open = list[Routine]()
        self.braces = list[bool]()  # of R: whether each is the body of a function
        self.is_solved = False

    def close(self, statement: Tokens) -> bool:
        """Ends the functions that end here. True if the statement is no more than a mark of that."""
        text = spelled(statement[:3])
        while self.source.language is PYTHON and self.open and statement[0].column <= self.open[-1].indent:
            self.open.pop()
        if statement[0].kind == "block":
            if text == "{":
                self.braces.append(sum(self.braces) < len(self.open))
            elif self.braces and self.braces.pop() and self.open:
                self.open.pop()
            return True
        if self.source.language in (MATLAB, JULIA) and statement[0].text in ("end", "endfunction"):
            del self.open[-1:]
            return True
        return False

    def begin(self, routine: Routine) -> None:
        if routine.name in self.program.routines:
            raise self.source.fail_at(routine.line, f"'{routine.name}' is defined twice. Keep one.")
        self.program.routines[routine.name] = routine
        if routine.result is None:
            self.open.append(routine)
            self.is_solved = False

    def solver(self, statement: Tokens) -> bool:
        for place, token in enumerate(statement[:-1]):
            if token.text in _OTHER_SOLVERS and statement[place + 1].text == "(":
                raise self.source.fail(token, f"{token.text}: {_OTHER_SOLVERS[token.text]}.")
            if (
                token.text in _SOLVERS
                and statement[place + 1].text == "("
                and token.text not in self.program.routines
            ):
                arguments = brackets.split(
                    statement[place + 2 : brackets.closing(statement, place + 1)], (",", ";")
                )
                if self.program.solved is None:
                    self.take_arguments(_rejoined(arguments), _SOLVERS[token.text])
                return True
        return False

    def take_arguments(self, arguments: list[Tokens], order: tuple[int | None, ...]) -> None:
        named = {x[0].text: x[2:] for x in arguments if len(x) > 2 and x[1].text == "="}
        placed = [x for x in arguments if not (len(x) > 2 and x[1].text == "=")]
        found = []
        for keys, place in zip(_KEYS, order):
            by_place = placed[place] if place is not None and place < len(placed) else None
            found.append(next((named[key] for key in keys if key in named), by_place))
        self.program.solved, self.program.start, self.program.passed = found
        if self.program.solved and (routine := _lambda(self.program.solved, "(solved)")):
            self.begin(routine)
            self.program.solved = [self.program.solved[0]._replace(kind="name", text=routine.name)]

    def check(self, statement: Tokens) -> None:
        first = statement[0]
        if _CHANGES_THE_MODEL.search(spelled(statement)):
            raise self.source.fail(
                first, "events and mass matrices are not read. A model file takes events under [[events]]."
            )
        if first.text in _CONTROL and "__name__" not in spelled(statement[:2]):
            raise self.source.fail(
                first,
                f"'{first.text}' cannot be followed, since the text is not run. Write a choice as one "
                "formula, x = where(test, a, b), and a loop as one equation for each state. If these lines "
                "are not part of the equations, take them out.",
            )

    def add(self, statement: Tokens) -> None:
        if self.close(statement):
            return
        if routine := _header(statement, self.source):
            self.begin(routine)
        elif self.is_solved:
            self.source.assume("What follows the call of the solver is passed over.")
        else:
            self.check(statement)
            self.is_solved = self.solver(statement)
            if statement[0].text == "return" and self.open:
                self.open[-1].result = statement[1:] or None
            elif not self.is_solved:
                (self.open[-1].body if self.open else self.program.top).append(statement)


def _rejoined(arguments: list[Tokens]) -> list[Tokens]:
    """The commas of `lambda t, y: ...` part no arguments."""
    first = arguments[0] if arguments else []
    if not first or first[0].text != "lambda":
        return arguments
    count = next((k + 1 for k, x in enumerate(arguments) if brackets.places(x, [":"])), 1)
    comma = first[0]._replace(kind="symbol", text=",")
    return [[token for part in arguments[:count] for token in (*part, comma)][:-1], *arguments[count:]]


def sort(statements: list[Tokens], source: Source) -> Program:
    if not source.language.is_code or source.language is MADONNA:
        return Program(top=statements)
    sorter = _Sorter(source)
    for statement in statements:
        sorter.add(statement)
    return sorter.program
