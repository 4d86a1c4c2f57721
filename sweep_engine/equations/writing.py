"""Expression graphs back to equation text, which grows no faster than the graph."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr

_LARGEST_REPEAT = 24  # nodes in a part that may be written out more than once
_DEEPEST = 28  # a level of the graph takes at most two of the parser's MAX_NESTING
LATEX_COMMENT = "%sweep"  # opens each line of our LaTeX that holds a line of the model file


def as_typed(value: float | str) -> str:
    """A number or a formula of a model file."""
    return value if isinstance(value, str) else ex.format_number(value)


class Names:
    """Hands out names that are not yet taken."""

    def __init__(self, taken: Iterable[str]) -> None:
        self.taken = {"t", *taken}
        self._tries = Counter[str]()

    def fresh(self, wanted: str) -> str:
        """The first of x, x_, x_2, x_3, ... that is free."""
        name = wanted
        while name in self.taken:
            self._tries[wanted] += 1
            name = f"{wanted}_{self._tries[wanted] if self._tries[wanted] > 1 else ''}"
        self.taken.add(name)
        return name


def label_parts(roots: Sequence[Expr], names: Names) -> dict[Expr, str]:
    """A name for each part that is deeply nested, or large and used more than once."""
    nodes = list(ex.walk(roots))
    uses = Counter([*roots, *(arg for node in nodes for arg in node.args)])
    labels = dict[Expr, str]()
    depth = dict[Expr, int]()
    size = dict[Expr, int]()
    for node in nodes:
        depth[node] = 1 + max((depth[arg] for arg in node.args), default=0)
        size[node] = 1 + sum(size[arg] for arg in node.args)
        if depth[node] > _DEEPEST or uses[node] > 1 and size[node] > _LARGEST_REPEAT:
            part = node.args[0] if node.op == "inv" else node  # a divisor cannot stand alone
            if part not in labels:
                labels[part] = names.fresh(f"u{len(labels) + 1}")
            depth[node] = size[node] = 1
    return labels


def write_equations(
    rates: Mapping[str, Expr], helpers: Mapping[str, Expr], names: Names, others: Sequence[Expr] = ()
) -> tuple[str, list[str]]:
    """The equations, and the text of other expressions, which may use the helpers that were added."""
    labels = label_parts([*helpers.values(), *rates.values(), *others], names)

    def text(node: Expr) -> str:
        return labels.get(node) or ex.to_text(node, labels)

    lines = [f"{label} = {ex.to_text(node, labels)}" for node, label in labels.items()]
    lines += [f"{helper} = {text(node)}" for helper, node in helpers.items()]
    lines += [f"{state}' = {text(node)}" for state, node in rates.items()]
    return "\n".join(lines) + "\n", [text(node) for node in others]


def write_functions(functions: Mapping[str, tuple[Sequence[str], Expr]]) -> str:
    return "".join(
        f"{name}({', '.join(names)}) = {ex.to_text(body)}\n" for name, (names, body) in functions.items()
    )
