"""Functions that a model or an imported file defines, written out wherever they are called."""

import functools
import graphlib
from collections.abc import Mapping, Sequence

from sweep_engine.equations.statements import check_operation_count, cycle_error
from sweep_engine.errors import SweepError, did_you_mean, located
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.parser import parse

_parsed = functools.cache(parse)


def formula(text: str, *args: Expr) -> Expr:
    """The text with the arguments in place of x, y and z."""
    return ex.substitute([_parsed(text)], dict(zip("xyz", args)))[0]


def argument(position: int) -> Expr:
    """Stands for an argument in the body of a function. No name in a file can look like it."""
    return ex.name(f"#{position}")


def _in_order(definitions: Mapping[str, tuple[int, Expr]]) -> list[str]:
    """Each function after those that it calls. One that would be too large is refused before any work."""
    nodes = {name: list(ex.walk([body])) for name, (_, body) in definitions.items()}
    calls = {name: [x.value for x in nodes[name] if x.op == "call" and x.value in nodes] for name in nodes}
    try:
        order = list(graphlib.TopologicalSorter(calls).static_order())
    except graphlib.CycleError as error:
        first, *others, _ = error.args[1]
        if not others:
            raise SweepError(f"the function '{first}' calls itself. Recursion is not supported.") from None
        raise cycle_error("functions", reversed(error.args[1])) from None
    sizes: dict[str, int] = {}
    for name in order:
        sizes[name] = len(nodes[name]) + sum(sizes[other] for other in calls[name])
        with located(f"function '{name}'"):
            check_operation_count(sizes[name])
    return order


class Functions:
    """A file's own functions: by name, the number of arguments and the body.

    A call is `Expr("call", arguments, name)`.
    """

    def __init__(self, definitions: Mapping[str, tuple[int, Expr]]) -> None:
        self.bodies: dict[str, tuple[int, int, Expr]] = {}
        self.operations = 0
        for name in _in_order(definitions):
            count, body = definitions[name]
            with located(f"function '{name}'"):
                body = self.inline(body)
            self.bodies[name] = count, sum(1 for _ in ex.walk([body])), body

    def inline(self, root: Expr) -> Expr:
        return ex.rewrite([root], lambda x: self._call(x.value, x.args) if x.op == "call" else x)[0]

    def _call(self, name: str, args: Sequence[Expr]) -> Expr:
        if name not in self.bodies:
            raise SweepError(f"'{name}' is not a function.{did_you_mean(name, self.bodies)}")
        count, size, body = self.bodies[name]
        if len(args) != count:
            raise SweepError(f"{name} takes {count} argument{'s' if count != 1 else ''}, not {len(args)}.")
        self.operations += size
        check_operation_count(self.operations)
        return ex.substitute([body], {argument(k).value: arg for k, arg in enumerate(args)})[0]
