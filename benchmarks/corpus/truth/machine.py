"""Runs a list of arithmetic instructions on numbers that cannot underflow.

A register holds a pair (m, e) that stands for m exp(e). Ordinary numbers have e = 0, and so the arithmetic of
doubles. A state of 1e-900 is (1, -2072.3), which keeps its rate of growth x'/x exact in any trough.
One machine serves every model, so nothing is compiled for a model.
"""

import numpy as np
from numba import njit

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MIN, MAX, LESS, WHERE, EXP, LOG, SIN, COS, TANH = range(14)

# Register 0 holds the time, and the states follow it.
TIME = 0
FIRST_STATE = 1

# A solver's rejected trial may be absurdly large, and must stay finite to be rejected.
LARGEST_EXPONENT = 150.0
# Above this logarithm a state is an ordinary number: a product of six such states is still a double.
_ORDINARY_EXPONENT = -100.0

Wide = tuple[float, float]
compiled = njit(error_model="numpy")


@compiled
def to_float(x: Wide) -> float:
    m, e = x
    if e == 0:
        return m
    return m * np.exp(min(e, LARGEST_EXPONENT))


@compiled
def from_logarithm(u: float) -> Wide:
    if u < _ORDINARY_EXPONENT:
        return 1.0, u
    return np.exp(min(u, LARGEST_EXPONENT)), 0.0


@compiled
def _add(x: Wide, y: Wide) -> Wide:
    if x[1] == y[1] or y[0] == 0:
        return x[0] + y[0], x[1]
    if x[0] == 0:
        return y
    if x[1] > y[1]:
        return x[0] + y[0] * np.exp(y[1] - x[1]), x[1]
    return y[0] + x[0] * np.exp(x[1] - y[1]), y[1]


@compiled
def _less(x: Wide, y: Wide) -> bool:
    return _add(x, (-y[0], y[1]))[0] < 0


@compiled
def _function(operation: int, x: Wide, y: Wide) -> Wide:
    if operation == POWER:
        return x[0] ** to_float(y), x[1] * to_float(y)
    if operation == MIN:
        return x if _less(x, y) else y
    if operation == MAX:
        return y if _less(x, y) else x
    if operation == LESS:
        return (1.0 if _less(x, y) else 0.0), 0.0
    if operation == EXP:
        return from_logarithm(to_float(x))
    if operation == LOG:
        return np.log(x[0]) + x[1], 0.0
    if operation == SIN:
        return np.sin(to_float(x)), 0.0
    if operation == COS:
        return np.cos(to_float(x)), 0.0
    return np.tanh(to_float(x)), 0.0


@compiled
def read(registers: np.ndarray, index: int) -> Wide:
    return registers[index, 0], registers[index, 1]


@compiled
def write(registers: np.ndarray, index: int, x: Wide) -> None:
    registers[index, 0] = x[0]
    registers[index, 1] = x[1]


@compiled
def run(code: np.ndarray, registers: np.ndarray) -> None:
    """Each row of `code` is an operation, the register of its result, and those of three arguments."""
    for k in range(len(code)):
        operation = code[k, 0]
        x = read(registers, code[k, 2])
        y = read(registers, code[k, 3])
        if operation == MULTIPLY:
            result = x[0] * y[0], x[1] + y[1]
        elif operation == ADD:
            result = _add(x, y)
        elif operation == SUBTRACT:
            result = _add(x, (-y[0], y[1]))
        elif operation == DIVIDE:
            result = x[0] / y[0], x[1] - y[1]
        elif operation == WHERE:
            result = y if x[0] != 0 else read(registers, code[k, 4])
        else:
            result = _function(operation, x, y)
        write(registers, code[k, 1], result)


@compiled
def load(registers: np.ndarray, t: float, u: np.ndarray, logged: np.ndarray) -> None:
    """Sets the time and the states. `u` holds a state's logarithm where `logged`, and otherwise the state."""
    write(registers, TIME, (t, 0.0))
    for i in range(len(u)):
        write(registers, FIRST_STATE + i, from_logarithm(u[i]) if logged[i] else (u[i], 0.0))


@compiled
def tabulate(
    times: np.ndarray,
    u: np.ndarray,
    logged: np.ndarray,
    code: np.ndarray,
    registers: np.ndarray,
    results: np.ndarray,
) -> np.ndarray:
    """The registers `results` along a solution, with a row for each time."""
    table = np.empty((len(times), len(results)))
    for k in range(len(times)):
        load(registers, times[k], u[k], logged)
        run(code, registers)
        for j in range(len(results)):
            table[k, j] = to_float(read(registers, results[j]))
    return table
