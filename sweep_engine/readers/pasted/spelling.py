r"""Which of a model's names a printed word stands for.

On paper `\beta_{1}`, `β₁` and `beta1` are one name, and `βSI` is three. A word is read in the one way that
the names of the model allow, or not at all.
"""

import copy
import re
from collections.abc import Iterable, Iterator

from sweep_engine.equations.greek import GREEK_LETTERS, likeness, spelled_out

_GREEK_WORD = re.compile("|".join(x for x in sorted(GREEK_LETTERS, key=len, reverse=True) if len(x) > 2))
_SYMBOL = re.compile(r"[^\W\d_](?:_[^\W_A-Z]+?|_[A-Z]|[0-9]+)?")
_LONGEST_WORD = 30  # that is tried as a product

Reading = tuple[str, ...]


class Vocabulary:
    """The names of a model. In print they are matched by likeness, and in Berkeley Madonna in any case."""

    def __init__(self, *, by_likeness: bool, in_any_case: bool) -> None:
        self.by_likeness = by_likeness
        self.in_any_case = in_any_case
        self.names = dict[str, None]()
        self._alike = dict[str, list[str]]()

    def _key(self, word: str) -> str:
        return likeness(word) if self.by_likeness else word.casefold() if self.in_any_case else word

    def add(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self.names:
                self.names[name] = None
                self._alike[self._key(name)] = [*self._alike.get(self._key(name), ()), name]

    def with_names(self, names: Iterable[str]) -> "Vocabulary":
        other = copy.copy(self)
        other.names = self.names.copy()
        other._alike = self._alike.copy()  # noqa: SLF001
        other.add(names)
        return other

    def alike(self, word: str) -> list[str]:
        if word in self.names:
            return [word]
        found = self._alike.get(self._key(word), [])
        return [x for x in found if spelled_out(x) == spelled_out(word)] or found

    def name_of(self, word: str) -> str | None:
        found = self.alike(word)
        return found[0] if len(found) == 1 else None

    def _pieces(self, word: str, start: int, last: Iterable[str]) -> Iterator[tuple[int, str]]:
        """The end and the name of each factor that may begin at `start`."""
        for end in range(start + 1, len(word) + 1):
            piece = word[start:end]
            if not piece.endswith("_") and not (
                end < len(word) and (word[end] == "_" or word[end].isdigit())
            ):
                constants = ("π", "t", *last) if end == len(word) else ("π",)
                yield from ((end, name) for name in self.alike(piece) or [piece] * (piece in constants))

    def readings(self, word: str, last: Iterable[str] = ()) -> list[Reading]:
        """Up to two ways to spell the word by known names. `last` are more that may end it."""
        if word in self.names or len(word) > _LONGEST_WORD:
            return [(word,)] if word in self.names else []
        uncut = {k for match in _GREEK_WORD.finditer(word) for k in range(match.start() + 1, match.end())}
        if word in GREEK_LETTERS:
            uncut = set(range(1, len(word)))
        ways: dict[int, list[Reading]] = {0: [()]}
        for start in range(len(word)):
            for end, name in self._pieces(word, start, last) if start in ways and start not in uncut else ():
                ways[end] = [*ways.get(end, []), *((*way, name) for way in ways[start])][:2]
        return ways.get(len(word), [])

    def unknown_parts(self, word: str) -> list[str]:
        """`μ` of `μS`, if S is known and μ is not. A word with no Greek letter or capital is left whole."""
        if len(word) > _LONGEST_WORD or _GREEK_WORD.search(word) or re.search("[a-z]{4}", word):
            return [word]
        fewest: dict[int, list[str]] = {0: []}
        for start in range(len(word)):
            if start in fewest:
                options = [(end, fewest[start]) for end, _ in self._pieces(word, start, ())]
                for end in range(start + 1, len(word) + 1):
                    if _SYMBOL.fullmatch(word, start, end) and not re.match(r"[\d_]", word[end:]):
                        options.append((end, [*fewest[start], word[start:end]]))
                for end, unknown in options:
                    fewest[end] = min(fewest.get(end, unknown), unknown, key=len)
        parts = fewest.get(len(word), [word])
        is_product = len("".join(parts)) < len(word) and not (word.isascii() and word.islower())
        return parts if is_product or not word.isascii() else [word]
