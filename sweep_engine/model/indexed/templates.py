"""One indexed equation: its indices, and its right side for given values of them."""

import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence

from sweep_engine.equations.axes import Axes, Range
from sweep_engine.equations.statements import check_operation_count
from sweep_engine.errors import SweepError, did_you_mean
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.hints import NO_DELAYS
from sweep_engine.expressions.misprints import refuse_misprints
from sweep_engine.expressions.parser import Parser
from sweep_engine.expressions.tokens import Token, element_name, plain

Positions = Mapping[str, int]
# A subscript is a name and an offset: i - 1 is ("i", -1), child is ("child", 0) and 2 is ("", 2).
Subscript = tuple[str, int]


class _IndexedParser(Parser):
    """Adds two kinds of leaf: element, holding (family, subscripts, moment), and sum, holding its body."""

    def subscripts(self, closing: str) -> tuple[Subscript, ...]:
        found: list[Subscript] = []
        while not found or self.take(","):
            name = self.take(self.ahead.text) if self.ahead.kind == "name" else ""
            if name == "t":
                raise self.fail(f"t is time, and no subscript. Write S for S at time t; {NO_DELAYS}.")
            sign = self.take("+", "-") if name else "+"
            if sign and not (self.ahead.text.isdecimal() and len(self.ahead.text) < 10):
                raise self.fail("a subscript looks like i, i - 1, 2 or a group's name.")
            found.append((name, int(sign + self.take(self.ahead.text)) if sign else 0))
        if self.ahead.text != closing:
            raise self.fail("a subscript looks like i, i - 1 or 2. If this is a product, write a '*' first.")
        self.position += 1
        return tuple(found)

    def element(self, family: Token) -> Expr:
        return Expr("element", value=(family.text, self.subscripts("]"), self.moment()))

    def summation(self) -> Expr:
        body = self.either()
        if self.ahead.text in (",", "for"):
            raise self.fail("sum finds its own index: write sum(C[i,j]*I[j]) to add over j.")
        self.expect(")")
        return Expr("sum", value=body)


class Scope:
    """What the equations of one model share."""

    def __init__(self, axes: Axes, declared: Mapping[str, Range]) -> None:
        self.arities: dict[str, int] = {}  # of the model's own functions and series
        self.axes = axes
        self.declared = declared
        self.groups: dict[str, list[Range]] = {}
        for span in declared.values():
            for name in span.names:
                self.groups.setdefault(name, []).append(span)
        self.index_values: set[str] = set()  # indices that also stand outside a subscript, as a number
        self.operations = 0
        if both := self.groups.keys() & declared.keys():
            raise SweepError(f"indices: '{min(both)}' is both an index and a group. Rename one of them.")

    def is_index(self, name: str) -> bool:
        if not name or name in self.groups:
            return False
        # Were any word an index, a misspelt group inside a sum would be added over in silence.
        if name in self.declared or len(name) == 1 or name.startswith("#"):
            return True
        hint = did_you_mean(name, [*self.groups, *self.declared])
        raise SweepError(f"'{name}' is not a group, a single letter or an index under [indices].{hint}")

    def every_entry(self, family: str) -> tuple[Subscript, ...] | None:
        rank = self.axes.ranks.get(family)
        return tuple((f"#{k}", 0) for k in range(rank)) if rank else None

    def spend(self, operations: int) -> None:
        self.operations += operations
        check_operation_count(self.operations)

    def check_indices_differ_from(self, names: Iterable[str]) -> None:
        if both := self.index_values.intersection(names):
            raise SweepError(
                f"'{min(both)}' is both an index and a quantity. Use another letter for the index."
            )


class Template:
    """Making one ties its indices to the axes that they subscript. Make all before writing any out."""

    def __init__(
        self, scope: Scope, family: str, left: str | tuple[Subscript, ...] | None, right: str
    ) -> None:
        self.scope = scope
        self.family = family
        self.left = _IndexedParser(left).subscripts("") if isinstance(left, str) else left or ()
        refuse_misprints(right)
        self.right = _IndexedParser(plain(right), {"Rt": (0, 0)}, scope.arities).whole()
        self.free = self._link(family, self.left) if self.left else []
        if any(name and offset for name, offset in self.left):
            raise SweepError("a subscript on the left is an index, a number or a group, with no + or -.")
        self._nodes: dict[Expr, list[Expr]] = {}
        self._indices: dict[Expr, list[str]] = {}
        self._scan(self.right)
        every = {*self.free, *itertools.chain(*self._indices.values())}
        scope.index_values |= every.intersection(ex.names_in(self._nodes))

    def _key(self, index: str) -> Hashable:
        return index if index in self.scope.declared else (self, index)

    def _link(self, family: str, subscripts: Sequence[Subscript]) -> list[str]:
        self.scope.axes.set_rank(family, len(subscripts))
        indices = {k: name for k, (name, _) in enumerate(subscripts) if self.scope.is_index(name)}
        for k, index in indices.items():
            self.scope.axes.join(self._key(index), (family, k))
        for k, (name, _) in enumerate(subscripts):
            if len(spans := self.scope.groups.get(name, [])) == 1:
                self.scope.axes.give((family, k), spans[0])
        return list(dict.fromkeys(indices.values()))

    def _scan(self, body: Expr) -> None:
        self._nodes[body] = list(ex.walk([body]))
        indices = []
        for node in self._nodes[body]:
            if node.op == "element":
                indices += self._link(*node.value[:2])
            elif node.op == "sum" and node.value not in self._nodes:
                self._scan(node.value)
        self._indices[body] = list(dict.fromkeys(indices))

    def families_used(self) -> list[str]:
        return [x.value[0] for x in itertools.chain(*self._nodes.values()) if x.op == "element"]

    def range_of(self, index: str) -> Range:
        if span := self.scope.axes.range_of(self._key(index)):
            return span
        raise SweepError(
            f"nothing says how far the index {index.strip('#0123456789') or 'i'} runs. "
            "Give an initial value or a parameter as a list, or declare it: [indices] i = 3."
        )

    def _positions(self, indices: Sequence[str]) -> Iterator[dict[str, int]]:
        sizes = [self.range_of(index).size for index in indices]
        self.scope.spend(math.prod(sizes))
        return (dict(zip(indices, x)) for x in itertools.product(*(range(1, size + 1) for size in sizes)))

    def entries(self) -> Iterator[tuple[str, dict[str, int]]]:
        """Each name that this defines, and the values of the indices for it."""
        self.scope.spend(self._cost(self.right, self.free, set(self.free)))
        for positions in self._positions(self.free):
            yield str(self._element(self.family, self.left, positions)), positions

    def _cost(self, body: Expr, looping: Sequence[str], bound: set[str]) -> int:
        """Counted beforehand, so that a model past the limit is refused at once."""
        each = len(self._nodes[body])
        for inner in (node.value for node in self._nodes[body] if node.op == "sum"):
            indices = [index for index in self._indices[inner] if index not in bound]
            each += self._cost(inner, indices, bound.union(indices))
            check_operation_count(each)
        return each * math.prod(self.range_of(index).size for index in looping)

    def _element(self, family: str, subscripts: Sequence[Subscript], positions: Positions) -> str | None:
        """None for a neighbour that lies outside the range."""
        labels = []
        for k, (name, offset) in enumerate(subscripts):
            span = self.scope.axes.range_of((family, k))
            if name in self.scope.groups:
                if offset or span and name not in span.names:
                    raise SweepError(f"'{name}' does not name an entry of {family} here.")
                labels.append(name)
                continue
            if name and name not in positions:
                raise SweepError(f"the index {name} is not on the left side. To add over it, write sum(...).")
            position = positions.get(name, 0) + offset
            if span and not 1 <= position <= span.size:
                if name:
                    return None
                raise SweepError(f"{family} has no entry {position}: they count from 1 to {span.size}.")
            labels.append(span.label(position) if span else str(position))
        return element_name(family, labels)

    def write_out(self, positions: Positions) -> Expr:
        return self._write(self.right, positions) or ex.number(0)

    def _write(self, body: Expr, positions: Positions) -> Expr | None:
        new: dict[Expr, Expr | None] = {}
        for node in self._nodes[body]:
            if node.op == "element":
                family, subscripts, moment = node.value
                name = self._element(family, subscripts, positions)
                new[node] = ex.name(name + moment) if name else None
            elif node.op == "sum":
                new[node] = self._sum(node.value, positions)
            elif node.op == "name":
                new[node] = self._name(node.value, positions)
            else:
                new[node] = _without_absent(node, [new[arg] for arg in node.args])
        return new[body]

    def _name(self, name: str, positions: Positions) -> Expr:
        if name in positions:
            return ex.number(positions[name])
        if (family := name.partition("(")[0]) in self.scope.axes.ranks:
            raise SweepError(
                f"'{family}' is indexed. Write {family}[i] for an entry or sum({family}) for the total."
            )
        return ex.name(name)

    def _sum(self, body: Expr, positions: Positions) -> Expr:
        if body.op == "name" and body.value in self.scope.axes.ranks:
            if entries := list(self.scope.axes.elements(body.value)):
                self.scope.spend(len(entries))
                return ex.total(map(ex.name, entries))
            raise SweepError(f"nothing says how many entries {body.value} has. Give it as a list.")
        indices = [index for index in self._indices[body] if index not in positions]
        if not indices:
            raise SweepError("this sum has no index of its own. Use a new letter in it, as in sum(I[j]).")
        terms = (self._write(body, {**positions, **inner}) for inner in self._positions(indices))
        return ex.total(term for term in terms if term)


def _without_absent(node: Expr, args: Sequence[Expr | None]) -> Expr | None:
    """A term with a factor from outside the range is absent. Anywhere else such an entry is zero."""
    present = [arg for arg in args if arg]
    if len(present) == len(args):
        return Expr(node.op, present, node.value)
    if node.op == "add":
        return ex.total(present) if present else None
    if node.op in ("mul", "neg", "inv"):
        return None
    return Expr(node.op, [arg or ex.number(0) for arg in args], node.value)
