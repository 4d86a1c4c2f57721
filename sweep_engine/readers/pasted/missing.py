"""One message for all the values that a pasted model lacks."""

from sweep_engine.equations.greek import spelled_out
from sweep_engine.errors import SweepError
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions import hints
from sweep_engine.readers.pasted.assembly import Assembly
from sweep_engine.readers.pasted.languages import LATEX
from sweep_engine.readers.pasted.source import listed

_MOST_LISTED = 60


def _start_at_zero(assembly: Assembly) -> None:
    """A state that no other depends on changes nothing but itself, so it can do without an initial value."""
    parts = assembly.parts
    if not (parts.starts or assembly.given.started):
        return
    for state in assembly.unstarted()[:_MOST_LISTED]:
        others = [x for table in (parts.rates, parts.starts) for name, x in table.items() if name != state]
        if parts.reached(others).isdisjoint([state, f"{state}(0)"]):
            parts.starts[state] = ex.number(0)
            assembly.source.assume("No initial value is given, so 0 is taken for {}.", f"{state}(0)")


def _unknown_names(assembly: Assembly) -> dict[str, str]:
    """Each as it should be typed, with a remark."""
    scope = assembly.scope
    language = scope.source.language
    spell = spelled_out if language is LATEX else str
    found = dict[str, str]()
    for word, token in sorted(scope.missing.items(), key=lambda pair: pair[1].line)[: _MOST_LISTED + 1]:
        parts = (
            [word] if language.is_code or not scope.reads_products else scope.vocabulary.unknown_parts(word)
        )
        if parts != [word]:
            found |= {
                spell(x): f" {spell(x)} stands in {spell(word)}." for x in parts if spell(x) not in found
            }
            continue
        guess = hints.misspelling(word, list(scope.vocabulary.names))
        remark = hints.about_name(word, scope.vocabulary.names) or (
            guess.replace("?", f" for {word}?") if "?" in guess else ""
        )
        if word in scope.before_bracket and spelled_out(word) == word:
            remark += f" If {word} is a function, define it as {word}(x) = ... instead."
        if entry := assembly.listing.access.entries.get(word):
            remark = f" {word} is entry {entry.place} of {entry.vector}, on line {token.line}."
        found[spell(word)] = remark
    return found


def check_complete(assembly: Assembly) -> None:
    _start_at_zero(assembly)
    unknown = _unknown_names(assembly)
    unstarted = [f"{state}(0)" for state in assembly.unstarted()]
    sentences = []
    if unknown:
        line = min(token.line for token in assembly.scope.missing.values())
        first, *others = unknown
        lack = (
            f"names {listed([repr(x) for x in unknown], _MOST_LISTED)}. Each needs"
            if others
            else f"name {first!r}. It needs"
        )
        remarks = "".join(dict.fromkeys(unknown.values()))
        sentences.append(f"line {line}: unknown {lack} a value, on a line such as {first} = 0.5.{remarks}")
    if unstarted:
        verb = "have" if len(unstarted) > 1 else "has"
        sentences.append(
            f"{listed(unstarted, _MOST_LISTED)} {verb} no value. Add a line for each, such as "
            f"{unstarted[0]} = 1."
        )
    if sentences and assembly.source.has_table:
        sentences.append("Values in a table are not read.")
    if sentences:
        raise SweepError(" ".join(sentences))
