"""Gives a plain name to each part of a vector or record: `y(2)` becomes `y_2`, and `p.beta`, `beta`."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from sweep_engine.expressions.foreign import is_function
from sweep_engine.expressions.tokens import element_name
from sweep_engine.readers.pasted.languages import MATHEMATICA, MATLAB, PYTHON
from sweep_engine.readers.pasted.source import EULER, PI, Source, Tokens, made, spelled

_MODULES = (
    "np",
    "numpy",
    "jnp",
    "math",
    "sp",
    "scipy",
    "special",
    "integrate",
    "spi",
    "Base",
    "base",
    "deSolve",
)
# With a second argument, these take an axis.
_OVER_AN_AXIS = ("max", "min", "sum", "amax", "amin")
_INDEX = r"([0-9]{1,6})"
_KEY = r"[\"']([^\W\d][\w.]*)[\"']"
_DECLARATIONS = ("const", "local", "var", "let")


class Entry(NamedTuple):
    vector: str
    place: int  # the index, as written

    @property
    def name(self) -> str:
        return element_name(self.vector, [self.place])


@dataclass
class Access:
    """Collects what the statements that pass through it refer to."""

    source: Source
    functions: set[str]  # of the program, whose calls look like MATLAB's entries
    entries: dict[str, Entry] = field(default_factory=dict)
    records: dict[str, set[str]] = field(default_factory=dict)  # for each member, those that hold one

    def entry(self, vector: str, index: int) -> str:
        entry = Entry(vector, index)
        self.entries[entry.name] = entry
        return entry.name

    def _member(self, record: str, member: str) -> str:
        self.records.setdefault(member, set()).add(record)
        return member

    def _part(self, name: str, following: Tokens) -> tuple[str, int] | None:
        """The name of what the next tokens select, and how many they are."""
        language = self.source.language
        text = spelled(following) + " "
        match = re.match(r"(?:\.|\$|::) ([^\W\d]\w*) ", text)
        if match and not (following[0].gap or following[1].gap):
            if name not in _MODULES:
                return (name if following[0].text == "::" else self._member(name, match[1])), 2
            if match[1] in ("pi", "e"):
                return (PI if match[1] == "pi" else EULER), 2
            takes_an_axis = language is PYTHON and match[1] in _OVER_AN_AXIS
            return (f"{name}.{match[1]}" if takes_an_axis else match[1]), 2
        if match := re.match(rf"\[ {_KEY} \] |\[ \[ {_KEY} \] \] ", text):
            return self._member(name, (match[1] or match[2]).replace(".", "_")), len(match[0].split())
        if language is MATHEMATICA:
            pattern = rf"\[ \[ {_INDEX} \] \] "
        elif language is MATLAB:
            is_call = is_function(name) or name in self.functions or name in ("zeros", "ones", "gamma")
            pattern = "(?!)" if is_call else rf"\( (?!0){_INDEX}(?: , [1:])? \) "
        elif language.is_code or not following[0].gap:
            pattern = rf"\[ {_INDEX} \] |\[ \[ {_INDEX} \] \] "
        else:
            return None
        if match := re.match(pattern, text):
            return self.entry(name, int(match[match.lastindex or 1])), len(match[0].split())
        return None

    def plain(self, statement: Tokens) -> Tokens:
        out = Tokens()
        is_declared = (
            len(statement) > 1 and statement[0].text in _DECLARATIONS and statement[1].kind == "name"
        )
        place = int(is_declared and self.source.language.is_code)
        while place < len(statement):
            token = statement[place]
            place += 1
            if token.kind == "name" and spelled(statement[place : place + 4]) == ". sum ( )":
                out += [made(token, "sum"), made(token, "("), token, made(token, ")")]
                place += 4
                continue
            while token.kind == "name" and place < len(statement):
                if not (part := self._part(token.text, statement[place : place + 6])):
                    break
                token = made(token, "e", EULER) if part[0] == EULER else made(token, part[0], "name")
                place += part[1]
            out.append(token)
        return out
