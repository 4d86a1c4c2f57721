"""What a user should know of a value that stands. Kernels carry the number."""

from enum import IntEnum


class Doubt(IntEnum):
    NONE = 0
    FLAT = 1
    NEVER_HOLDS = 2
    CANCELS = 3
    UNDERFLOWS = 4
    GRAZING = 5


TEXTS = {
    Doubt.FLAT: "the extreme is so flat, or returns so exactly, that the solver's error can decide its time",
    Doubt.NEVER_HOLDS: (
        "the test never holds, so this is only the start of the window. first_time(...) tells the two apart"
    ),
    Doubt.CANCELS: (
        "a difference cancels to within the solver's error, so its digits, and any ranks of it, may be noise"
    ),
    Doubt.UNDERFLOWS: "the value is below 1e-300, where numbers lose their digits and tie at 0",
    Doubt.GRAZING: "the test is met, or missed, so narrowly that the solver's error can decide its time",
}
