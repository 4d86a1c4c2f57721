"""How many operations a step takes, by series and by stages. Nothing here needs JAX."""

from collections.abc import Sequence
from dataclasses import dataclass

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr

_FUNCTION = 25  # operations in a division or a function such as exp
_CONTROL = 15  # operations for each state, to judge a step and keep it


@dataclass(frozen=True, kw_only=True)
class Cost:
    """The parts of one evaluation of the rates."""

    states: int
    linear: int  # multiply-adds with a constant
    convolutions: int  # products and quotients of two series, and functions of one
    functions: int

    @classmethod
    def of(cls, nodes: Sequence[Expr], states: int) -> "Cost":
        """`nodes` are those of `Recurrences`, or some of them."""
        varying = set(nodes)
        lines = set[Expr]()  # in time: their series end at the first order
        convolutions = 0
        linear = 0
        for node in nodes:
            args = [arg for arg in node.args if arg in varying]
            is_linear = node.op in ("add", "neg", "where") or node.op == "mul" and len(args) == 1
            is_linear &= not any(arg.op == "inv" for arg in args)
            if node is ex.name("t") or is_linear and lines.issuperset(args):
                lines.add(node)
            elif node.op == "add":
                linear += sum(arg.op != "mul" for arg in args)  # a product brings its own addition
            elif is_linear or not lines.isdisjoint(args):
                linear += node.op != "neg"
            elif node.op not in ("name", "inv"):
                convolutions += 1
        functions = sum(node.op not in ("name", "add", "neg", "mul", "where") for node in nodes)
        return cls(states=states, linear=linear, convolutions=convolutions, functions=functions)

    def by_series(self, degree: int) -> int:
        """Each state's coefficients are scaled, and summed for the value and for the slope."""
        each_order = self.linear + 3 * self.states + self.convolutions * (degree + 1) // 2
        return degree * each_order + 2 * _FUNCTION * self.functions + _CONTROL * self.states

    def by_stages(self, stages: int, weights: int) -> int:
        """`weights` counts the entries of the method's tables."""
        each_stage = self.linear + self.convolutions + _FUNCTION * self.functions
        return stages * each_stage + (weights + _CONTROL) * self.states
