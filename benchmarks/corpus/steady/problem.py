"""Reads a model, and what its author derived by hand: its faces, conservation laws and R0."""

import ast
from collections.abc import Mapping, Sequence
from functools import cache
from types import CodeType
from typing import Any

import numpy as np

from benchmarks.corpus.steady.face import OPERATIONS, Face
from benchmarks.corpus.truth.problem import _read_equations
from benchmarks.corpus.truth.program import Program, parse

_FUNCTIONS = {"__builtins__": {}, "sqrt": np.sqrt, "exp": np.exp, "max": np.maximum}


def calculate(formula: str | float, values: Mapping[str, Any]) -> Any:
    """The value of one of the corpus's own formulas, for numbers or arrays."""
    return eval(_compile(formula), _FUNCTIONS, values)


@cache
def _compile(formula: str | float) -> CodeType:
    return compile(ast.Expression(parse(formula)), "<formula>", "eval")


class SteadyProblem:
    """A model with rational rates and its outputs, ready for any values of `parameters`.

    `absent` lists each set of states that can be 0 together at an equilibrium.

    `conserved` maps a state to a total that holds it, written as `N0 - (S + I + R)`. This shortfall is added
    to the state's rate. Then only equilibria with the right total remain, and the law's eigenvalue moves from
    0 to -1, where it decides nothing. The other eigenvalues stay.

    `r0` has lines `name = formula`, which define `R0`, or else names that the matrices `F` and `V` use.
    """

    def __init__(
        self,
        *,
        equations: str,
        parameters: Sequence[str],
        outputs: Sequence[str],
        absent: Sequence[Sequence[str]] = (),
        conserved: Mapping[str, str] | None = None,
        r0: str = "",
        F: Sequence[Sequence[str | float]] = (),
        V: Sequence[Sequence[str | float]] = (),
    ) -> None:
        rates, helpers = _read_equations(equations)
        for state, shortfall in (conserved or {}).items():
            rates[state] = ast.BinOp(rates[state], ast.Add(), parse(shortfall))
        self.states = list(rates)
        self.outputs = list(outputs)
        self.r0_lines = {name: ast.unparse(formula) for name, formula in _read_equations(r0)[1].items()}
        self.F = F
        self.V = V
        self._parameters = list(parameters)
        self._rates = Program(
            list(rates.values()), states=self.states, parameters=parameters, helpers=helpers
        )
        if not np.isin(self._rates.code[:, 0], OPERATIONS).all():
            raise ValueError("the rates of a steady model may hold only +, -, *, / and ^")
        zeros = sorted([*absent, ()], key=len, reverse=True)
        self._present = [np.flatnonzero([state not in zero for state in self.states]) for zero in zeros]

    def faces(self, values: Mapping[str, float], parameter: str | None = None) -> list[Face]:
        """Every face, the smallest first. Without a parameter, the time, which no rate reads, stands in."""
        registers = self._rates.registers(values)[:, 0].copy()
        varied = ["t", *self.states, *self._parameters].index(parameter or "t")
        return [
            Face(
                code=self._rates.code,
                results=self._rates.results,
                registers=registers,
                present=present,
                varied=varied,
            )
            for present in self._present
        ]
