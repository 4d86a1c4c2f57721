"""How two records of a study differ, in a few words for each difference."""

import itertools
import json
from collections.abc import Iterator, Mapping
from typing import Any

from sweep_engine.model.events import place_of

_MOST_QUOTED = 120  # characters of a changed value: a line of equations
_MOST_LISTED = 6  # entries of a list that is quoted whole
_MOST_PARAMETERS = 3  # named one by one; an array is a parameter for each of its numbers


def _quoted(value: Any) -> str:
    return "absent" if value is None else json.dumps(value, ensure_ascii=False)[:_MOST_QUOTED]


def _was_and_is(place: str, old: Any, new: Any) -> str:
    return f"{place} was {_quoted(old)} and is now {_quoted(new)}"


def _of_lists(place: str, old: list[Any], new: list[Any]) -> str:
    if len(old) != len(new):
        return f"{place} had {len(old):,} entries and now has {len(new):,}"
    first, *others = (k for k in range(len(old)) if old[k] != new[k])
    text = _was_and_is(f"entry {first + 1:,} of {place}", old[first], new[first])
    return f"{text} (the first of {len(others) + 1:,} that differ)" if others else text


def _of_tables(place: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    keys = {**old, **new}
    found = [x for key in keys for x in changes(f"{place}.{key}".lstrip("."), old.get(key), new.get(key))]
    if place == "model.parameters" and len(found) > _MOST_PARAMETERS:
        return [f"{found[0]} (the first of {len(found):,} parameters that differ)"]
    return found


def changes(place: str, old: Any, new: Any) -> Iterator[str]:
    """`place` is the key, as in model.series.temp. None stands for a key that is absent."""
    if old == new:
        return
    if place == "model.events":
        for number, pair in enumerate(itertools.zip_longest(old or (), new or ()), 1):
            yield from changes(f"model.{place_of(number)}", *pair)
    elif place == "model.series" or isinstance(old, Mapping) and isinstance(new, Mapping):
        yield from _of_tables(place, old or {}, new or {})
    elif place.startswith("model.series.") and any(isinstance(x, Mapping) for x in (old, new)):
        yield f"{place} is {'new' if old is None else 'gone'}"
    elif place == "design.table":
        yield "the rows of design.table differ"
    elif place == "model.equations" and "Python function" in old.partition("\n")[0]:
        yield "the model's Python code differs"
    elif place == "model.equations":
        lines = itertools.zip_longest(old.splitlines(), new.splitlines())
        yield _was_and_is(place, *next(((a, b) for a, b in lines if a != b), (old, new)))
    elif isinstance(old, list) and isinstance(new, list) and max(len(old), len(new)) > _MOST_LISTED:
        yield _of_lists(place, old, new)
    else:
        yield _was_and_is(place, old, new)
