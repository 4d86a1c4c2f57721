"""Instructions as 32-bit words, with a place in the scratch memory for each value.

A run of like instructions is the number of their form and their count; then, for each, the place that it
writes, the places that it reads, and its numbers. The beginning and the end of a loop hold a jump's target.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweep_engine.backends.lanes.looped.tape import AGAIN, BEGIN, Form, Instruction, Value

FINISH = Form("finish")


class Encoded(NamedTuple):
    words: np.ndarray
    forms: dict[Form, int]  # in the order of their numbers, with the words that an instruction takes
    scratch: int  # vectors


def _last_uses(instructions: Sequence[Instruction]) -> dict[Value, int]:
    """A value from outside a loop is needed again on the next turn, so it lasts until that loop's end."""
    last: dict[Value, int] = {}
    depth: dict[Value, int] = {}
    open_loops: list[list[Value]] = []
    for position, (form, writes, reads, _) in enumerate(instructions):
        if form is BEGIN:
            open_loops.append([])
        for value in reads if writes is None else (*reads, writes):
            last[value] = position
            if depth.setdefault(value, len(open_loops)) < len(open_loops):
                open_loops[depth[value]].append(value)
        if form is AGAIN:
            last.update(dict.fromkeys(open_loops.pop(), position))
    return last


def _places(instructions: Sequence[Instruction], first: int) -> dict[Value, int]:
    """A place is used again as soon as it is free, so that the values of a step stay in the cache."""
    ending: dict[int, list[Value]] = defaultdict(list)
    for value, position in _last_uses(instructions).items():
        ending[position].append(value)
    places: dict[Value, int] = {}
    free: list[int] = []
    fresh = itertools.count(first)
    for position, instruction in enumerate(instructions):
        if instruction.writes is not None and instruction.writes not in places:
            places[instruction.writes] = free.pop() if free else next(fresh)
        free += [places[value] for value in ending.get(position, ())]
    return places


def encode(instructions: Sequence[Instruction], arrays: int, width: int) -> Encoded:
    """`arrays` is how many vectors the arrays take. Places are written in doubles, `width` to a vector."""
    places = _places(instructions, arrays)
    forms: dict[Form, int] = {FINISH: 0}
    numbers = {FINISH: 0}
    words: list[int] = []
    loops: list[int] = []
    previous = FINISH
    count_at = 0
    for form, writes, reads, extra in instructions:
        operands = [width * places[x] for x in (reads if writes is None else (writes, *reads))]
        operands += extra
        number = numbers.setdefault(form, len(numbers))
        forms[form] = len(operands)
        if form is BEGIN:
            loops.append(len(words))
            words += [number, 0, *operands]
        elif form is AGAIN:
            words += [number, loops[-1]]
            words[loops.pop() + 1] = len(words)
        elif form == previous:
            words[count_at] += 1
            words += operands
        else:
            count_at = len(words) + 1
            words += [number, 1, *operands]
        previous = form
    words += [numbers[FINISH], 0]
    scratch = max(places.values(), default=arrays) + 1
    return Encoded(words=np.array(words, np.int64).astype(np.uint32), forms=forms, scratch=scratch)
