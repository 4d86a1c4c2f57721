"""Sorts the statements of a program into its functions, and finds the call of its solver.

Nothing is run, so a statement that chooses or repeats others cannot be followed, and is refused. What comes
after the solver is about the solution, and is passed over.
"""

import dataclasses
import re
from dataclasses import dataclass, field

from sweep_engine.readers.pasted import brackets
from sweep_engine.readers.pasted.code.solvers import SolverCall, refuse_other_problems, solver_call
from sweep_engine.readers.pasted.languages import JULIA, MADONNA, MATLAB, PYTHON
from sweep_engine.readers.pasted.source import Source, Tokens, made, spelled

_CONTROL = ("if", "else", "elseif", "elif", "for", "while", "switch", "try", "repeat", "parfor")
_NAME = r"[^\W\d][\w!]*"
_HEADERS = (
    rf"def (?P<name>{_NAME}) \(",
    rf"function (?:(?P<output>{_NAME}) = |\[ (?P<outputs>{_NAME}) [^=]*\] = )?"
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
class Outline:
    top: list[Tokens] = field(default_factory=list)
    routines: dict[str, Routine] = field(default_factory=dict)
    solver: SolverCall | None = None  # the first
    late: list[Tokens] = field(default_factory=list)  # the assignments after it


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
    is_assignment = len(statement) > 3 and statement[1].text == "="
    if is_assignment and (found := _lambda(statement[2:], statement[0].text)):
        return found
    text = spelled(statement[:_LONGEST_HEADER])
    if source.language is JULIA and (short := re.match(rf"({_NAME}) \( (\w+) , (\w+) , t \) = ", text)):
        arguments = [short[2], short[3], "t"]
        return Routine(name=short[1], line=statement[0].line, arguments=arguments, result=statement[9:])
    if not (match := next(filter(None, (re.match(pattern, text) for pattern in _HEADERS)), None)):
        return None
    opening = len(match[0].split()) - 1
    end = brackets.closing(statement, opening) if match[0].endswith("(") else opening
    arguments, defaults = _argument_names(statement[opening + 1 : end])
    output = next(filter(None, map(match.groupdict().get, ("output", "outputs"))), None)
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
        self.program = Outline()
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

    def solves(self, statement: Tokens) -> bool:
        if not (call := solver_call(statement, set(self.program.routines))):
            return False
        if self.program.solver is None:
            if call.function and (routine := _lambda(call.function, "(solved)")):
                self.begin(routine)
                call = dataclasses.replace(call, function=[made(call.function[0], routine.name, "name")])
            self.program.solver = call
        return True

    def check(self, statement: Tokens) -> None:
        first = statement[0]
        is_guarded = brackets.places(statement, ["&", "||", "?"]) and not brackets.places(statement, ["="])
        if is_guarded and any(token.text == "=" for token in statement) and self.source.language is JULIA:
            raise self.source.fail(first, "write this choice as one formula: x = where(test, a, b).")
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
        refuse_other_problems(statement, self.source)
        if routine := _header(statement, self.source):
            self.begin(routine)
        elif self.is_solved:
            self.source.assume("What follows the call of the solver is passed over.")
            self.program.late += [statement] if brackets.places(statement, ["="]) else []
        else:
            self.check(statement)
            self.is_solved = self.solves(statement)
            if statement[0].text == "return" and self.open:
                self.open[-1].result = statement[1:] or None
            elif not self.is_solved:
                (self.open[-1].body if self.open else self.program.top).append(statement)


def sort(statements: list[Tokens], source: Source) -> Outline:
    if not source.language.is_code or source.language is MADONNA:
        return Outline(top=statements)
    sorter = _Sorter(source)
    for statement in statements:
        sorter.add(statement)
    return sorter.program
