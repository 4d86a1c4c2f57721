"""Which nodes a kernel needs, in what order, and which of them are the same in every lane."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from sweep_engine.scalar.graph import Node, Region, Storage

_IN_PROGRAM_ORDER = ("load", "store", "phi")


def _effects(region: Region) -> Iterator[tuple[Node, list[Region]]]:
    """Every statement, with the loops around it."""
    for node in region.effects:
        yield node, []
        if node.op == "loop":
            yield from ((inner, [node.attr, *around]) for inner, around in _effects(node.attr))


class Schedule:
    """`order[region]` lists what to emit. A value is computed just before its first use, or at once
    if that frees a register."""

    def __init__(self, root: Region, outputs: Sequence[Node | Storage], shared: int) -> None:
        self.root = root
        heights = [x.size if isinstance(x, Storage) else 1 for x in outputs]
        self.outputs = list(zip(itertools.accumulate(heights, initial=0), outputs))  # each with its first row
        results = [x for x in outputs if isinstance(x, Node)]
        kept = [x for x in outputs if isinstance(x, Storage)]
        self.stores: dict[Storage, list[Node]] = defaultdict(list)
        for node, around in _effects(root):
            if node.op == "store":
                self.stores[node.attr] += [node, *(loop.phis[0] for loop in around)]
        self.users: dict[Node, list[Node]] = defaultdict(list)
        self.needed: set[Node] = set()
        self.storages: dict[Storage, None] = dict.fromkeys(kept)
        self._mark([*results, *(node for storage in kept for node in self.stores[storage])])
        self.uses = Counter({node: len(users) for node, users in self.users.items()}) + Counter(results)
        self.varying = self._varying(shared)
        self.order: dict[Region, list[Node]] = defaultdict(list)
        self._placed: set[Node] = set()
        self._reads_left = Counter(self.uses)
        self._place_region(root, results)
        self.fused = {self.product_in(node) for nodes in self.order.values() for node in nodes}
        sizes = [storage.size for storage in self.storages]
        self.offsets = dict(zip(self.storages, itertools.accumulate(sizes, initial=0)))
        self.scratch = sum(sizes)

    def product_in(self, node: Node) -> Node | None:
        """The product that this sum absorbs as a fused multiply-add."""
        if node.kind == "f" and node.op in ("add", "sub"):
            for arg in reversed(node.args):
                if arg.op == "mul" and self.uses[arg] == 1 and arg.region is node.region:
                    return arg
        return None

    def carried(self, body: Region) -> list[Node]:
        """The values that a loop must carry. The first says which lanes are still running."""
        return [phi for phi in body.phis if phi in self.needed]

    def _sources(self, node: Node) -> Sequence[Node]:
        if node.op == "phi":
            return node.region.starts[node.attr], node.region.nexts[node.attr]
        return node.args

    def _mark(self, stack: list[Node]) -> None:
        while stack:
            node = stack.pop()
            if node in self.needed:
                continue
            self.needed.add(node)
            for source in self._sources(node):
                self.users[source].append(node)
                stack.append(source)
            if node.op == "phi":
                stack.append(node.region.phis[0])
            elif node.op == "load" and node.attr not in self.storages:
                self.storages[node.attr] = None
                stack += self.stores[node.attr]

    def _varying(self, shared: int) -> set[Node]:
        stack = [x for x in self.needed if x.op == "load" or x.op == "input" and x.attr >= shared]
        varying = set(stack)
        while stack:
            fresh = set(self.users[stack.pop()]) - varying
            varying |= fresh
            stack += fresh
        return varying

    def _place_region(self, region: Region, last: Sequence[Node]) -> None:
        for node in region.effects:
            if node.op == "loop" and node.attr.phis[0] in self.needed:
                body = node.attr
                carried = [phi.attr for phi in self.carried(body)]
                for k in carried:
                    self._place(body.starts[k])
                self._place_region(body, [body.nexts[k] for k in carried])
                self.order[region].append(node)
            elif node in self.needed:
                self._place(node)
        for node in last:
            self._place(node)

    def _place(self, top: Node) -> None:
        stack = [(top, False)]
        while stack:
            node, ready = stack.pop()
            if self._is_known(node):
                continue
            if ready:
                self._emit(node)
            else:
                stack += [(node, True), *((arg, False) for arg in reversed(node.args))]

    def _is_known(self, node: Node) -> bool:
        return node in self._placed or node.op in ("const", "phi")

    def _emit(self, first: Node) -> None:
        waiting = [first]
        while waiting:
            node = waiting.pop()
            if node in self._placed:
                continue
            self._placed.add(node)
            self.order[node.region].append(node)
            for arg in node.args:
                self._reads_left[arg] -= 1
            waiting += [x for x in self.users[node] if x.region is node.region and self._frees_a_register(x)]

    def _frees_a_register(self, node: Node) -> bool:
        """Whether it can be computed now, and is the last to read one of its arguments."""
        if node.op in _IN_PROGRAM_ORDER or not all(map(self._is_known, node.args)):
            return False
        own = [x for x in node.args if x.op != "const" and x.region is node.region]
        return any(self._reads_left[x] == 1 for x in own)
