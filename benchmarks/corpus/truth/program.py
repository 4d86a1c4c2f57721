"""Translates formulas, as Python's own parser reads them, into instructions for the machine."""

import ast
import math
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from benchmarks.corpus.truth import machine

_OPERATORS = {
    ast.Add: machine.ADD,
    ast.Sub: machine.SUBTRACT,
    ast.Mult: machine.MULTIPLY,
    ast.Div: machine.DIVIDE,
    ast.Pow: machine.POWER,
}
_FUNCTIONS = {
    "exp": machine.EXP,
    "log": machine.LOG,
    "sin": machine.SIN,
    "cos": machine.COS,
    "tanh": machine.TANH,
    "where": machine.WHERE,
}
_EXTREMES = {"min": machine.MIN, "max": machine.MAX}


def parse(formula: str | float) -> ast.expr:
    return ast.parse(str(formula).strip().replace("^", "**"), mode="eval").body


class Program:
    """Computes `formulas` from the time, the states and the parameters, into the registers `results`."""

    def __init__(
        self,
        formulas: Sequence[ast.expr],
        *,
        states: Sequence[str],
        parameters: Sequence[str],
        helpers: Mapping[str, ast.expr],
    ) -> None:
        self._helpers = helpers
        self._parameters = parameters
        self._named = {name: index for index, name in enumerate(["t", *states, *parameters])}
        self._contents = [0.0] * len(self._named)
        self._named["pi"] = self._constant(math.pi)
        self._instructions: list[list[int]] = []
        self.results = np.array([self._translate(formula) for formula in formulas], dtype=np.uint32)
        self.code = np.array(self._instructions, dtype=np.uint32).reshape(-1, 5)

    def registers(self, values: Mapping[str, float]) -> np.ndarray:
        """Fresh registers that hold the constants, and these values of the parameters."""
        registers = np.zeros((len(self._contents), 2))
        registers[:, 0] = self._contents
        for name in self._parameters:
            registers[self._named[name], 0] = values[name]
        return registers

    def numbers(self, values: Mapping[str, float]) -> np.ndarray:
        """The values of formulas that hold only parameters."""
        registers = self.registers(values)
        machine.run(self.code, registers)
        return registers[self.results, 0] * np.exp(registers[self.results, 1])

    def _constant(self, number: float) -> int:
        self._contents.append(float(number))
        return len(self._contents) - 1

    def _emit(self, operation: int, x: int, y: int = 0, z: int = 0) -> int:
        result = self._constant(0)
        self._instructions.append([operation, result, x, y, z])
        return result

    def _translate(self, node: ast.expr) -> int:
        match node:
            case ast.Constant(number):
                return self._constant(number)
            case ast.Name(name):
                return self._look_up(name)
            case ast.UnaryOp(ast.USub(), x):
                return self._emit(machine.SUBTRACT, self._constant(0), self._translate(x))
            case ast.BinOp(x, operator, y) if type(operator) in _OPERATORS:
                return self._emit(_OPERATORS[type(operator)], self._translate(x), self._translate(y))
            case ast.Compare(first, operators, others):
                sides = [self._translate(side) for side in (first, *others)]
                tests = map(self._compare, operators, sides, sides[1:])
                return reduce(lambda x, y: self._emit(machine.MULTIPLY, x, y), tests)
            case ast.Call(ast.Name("sqrt"), [x]):
                return self._emit(machine.POWER, self._translate(x), self._constant(0.5))
            case ast.Call(ast.Name(name), arguments) if name in _EXTREMES:
                return reduce(lambda x, y: self._emit(_EXTREMES[name], x, y), map(self._translate, arguments))
            case ast.Call(ast.Name(name), arguments) if name in _FUNCTIONS:
                return self._emit(_FUNCTIONS[name], *map(self._translate, arguments))
        raise ValueError(f"the truth code cannot compute {ast.unparse(node)}")

    def _look_up(self, name: str) -> int:
        if name not in self._named:
            if name not in self._helpers:
                raise ValueError(f"{name} is not defined, or is a state where only parameters may stand")
            self._named[name] = self._translate(self._helpers[name])
        return self._named[name]

    def _compare(self, operator: ast.cmpop, x: int, y: int) -> int:
        match operator:
            case ast.Lt():
                return self._emit(machine.LESS, x, y)
            case ast.Gt():
                return self._emit(machine.LESS, y, x)
            case ast.LtE():
                return self._emit(machine.SUBTRACT, self._constant(1), self._emit(machine.LESS, y, x))
            case ast.GtE():
                return self._emit(machine.SUBTRACT, self._constant(1), self._emit(machine.LESS, x, y))
        raise ValueError("the truth code compares only with <, <=, > and >=")
