"""Ten times the text costs about ten times, whether it gives a model or an error."""

import contextlib
import gc
import time

import pytest

from sweep_engine import SweepError
from sweep_engine.equations.statements import parse_equations
from sweep_engine.model.importing import read_bare, read_xppaut
from sweep_engine.model.model_file import read_model_text


def repeat(text, count):
    return "".join(text.replace("@", str(k)) for k in range(count))


CASES = {
    "states": (read_bare, lambda n: repeat("x@' = -k@*x@\nk@ = 1\nx@(0) = 2*k@\n", n), 100),
    "continued lines": (read_bare, lambda n: "x(0) = 1\nx' = x\n" + repeat("+ x*@\n", n), 200),
    "accents": (read_bare, lambda n: "x' = a" + "\u0315\u0300" * n, 3000),
    "opening quotes": (read_model_text, lambda n: "„" * n, 3000),
    "a dotted key": (read_model_text, lambda n: "a = {" + '"a b".' * n + "a = 1}", 4000),
    "XPPAUT": (read_xppaut, lambda n: "f(u)=u\n" + repeat("x@'=-f(x@)*k@\npar k@=1\naux a=x@+1\n", n), 60),
}


def seconds(read, text):
    parse_equations.cache_clear()
    gc.disable()
    try:
        start = time.thread_time()
        with contextlib.suppress(SweepError):
            read(text)
        return time.thread_time() - start
    finally:
        gc.enable()


@pytest.mark.parametrize("case", CASES)
def test_the_cost_of_reading_is_linear(case):
    read, text, count = CASES[case]
    small, large = (min(seconds(read, text(n)) for _ in range(2)) for n in (count, 10 * count))
    assert large < 30 * small + 0.02  # quadratic cost would be 100 times
