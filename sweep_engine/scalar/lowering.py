"""Walks a jaxpr and builds its scalar graph. Control flow becomes loops over masked lanes."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
from jax.extend.core import Literal

from sweep_engine.scalar import arrays, shapes
from sweep_engine.scalar.arrays import Buffer, Value, Window, boxed, each, from_nodes, unrolled
from sweep_engine.scalar.elementwise import kind_of, operation
from sweep_engine.scalar.graph import Graph, Node, Region, Storage, Unsupported

# A function jitted under this name declares that its constant zeros are structural.
SPARSE_SCOPE = "with_structural_zeros"
# One under this name holds a loop that is seldom entered, so nothing may be hoisted out of it.
RARE_SCOPE = "seldom_entered"
# And one under this name a loop of one turn, which is written out.
OPEN_SCOPE = "always_entered"

_CALLS = ("jit", "closed_call", "core_call", "custom_jvp_call", "custom_vjp_call", "remat2", "checkpoint")
_REDUCTIONS = {"sum": ("add", 0), "prod": ("mul", 1), "max": ("max", 0), "min": ("min", 0)}
_REDUCTIONS |= {"and": ("and", 1), "or": ("or", 0)}
_MAY_OVERFLOW = ("add", "sub", "mul", "neg", "abs", "div", "square", "integer_pow", "convert_element_type")


def _updated_shapes(jaxpr: Any) -> Iterator[tuple[int, ...]]:
    for equation in jaxpr.eqns:
        if equation.primitive.name.startswith(("dynamic_update", "scatter")):
            yield equation.invars[0].aval.shape
        for parameter in equation.params.values():
            for inner in parameter if isinstance(parameter, tuple) else [parameter]:
                if hasattr(inner, "eqns"):
                    yield from _updated_shapes(inner)


class Carry:
    """What a loop passes on: as phi nodes, or in memory where the body updates part of a large array."""

    def __init__(self, g: Graph, values: Sequence[Value], body: Any) -> None:
        self.g = g
        updated = set(_updated_shapes(body))
        limits = [arrays.MAX_IN_REGISTERS if x.shape in updated else arrays.MAX_CARRIED for x in values]
        large = [math.prod(x.shape) > limit for x, limit in zip(values, limits)]
        self.values = [self._own(x, values) if big else unrolled(g, x) for x, big in zip(values, large)]
        self.starts = [node for x in self.values if isinstance(x, np.ndarray) for node in x.flat]

    def _own(self, value: Value, siblings: Sequence[Value]) -> Buffer:
        shared = sum(value is other for other in siblings) > 1
        if isinstance(value, Buffer) and value.mirror is None and not (value.storage.frozen or shared):
            value.current()
            return value
        return arrays.copied(self.g, value)

    def over(self, nodes: Sequence[Node]) -> list[Value]:
        rest = iter(nodes)
        return [
            x.changed() if isinstance(x, Buffer) else from_nodes([next(rest) for _ in range(x.size)], x.shape)
            for x in self.values
        ]

    def hand_on(self, new: Sequence[Value]) -> list[Node]:
        g = self.g
        in_place = [
            isinstance(old, Buffer) and isinstance(x, Buffer) and x.current() is old.storage
            for old, x in zip(self.values, new)
        ]
        # Everything is read before anything is written: one carried array may become another.
        ready = [x if same else unrolled(g, x) for x, same in zip(new, in_place)]
        nodes: list[Node] = []
        for old, x, same in zip(self.values, ready, in_place):
            if isinstance(old, np.ndarray):
                nodes.extend(unrolled(g, x).flat)
            elif not same:
                arrays.write(g, old.storage, x, g.mask)
        return nodes


class Lowering:
    def __init__(self, g: Graph) -> None:
        self.g = g
        self.large: dict[Any, np.ndarray] = {}
        self.scope: str | None = None  # the name of the function whose loop comes next

    def constant(self, value: Any) -> np.ndarray:
        array = np.asarray(value)
        if array.dtype.kind not in "fib":
            raise Unsupported(f"it computes in {array.dtype}")
        if array.size <= arrays.MAX_IN_REGISTERS:
            return each(self.g.const, array)
        key = array.shape, array.dtype, array.tobytes()  # data are read in many places
        if key not in self.large:
            self.large[key] = each(self.g.const, array)
        return self.large[key]

    def run(self, closed: Any, args: Sequence[Value]) -> list[Value]:
        jaxpr = getattr(closed, "jaxpr", closed)
        constants = map(self.constant, getattr(closed, "consts", ()))
        values: dict[Any, Value] = dict(zip(jaxpr.constvars, constants))
        values.update(zip(jaxpr.invars, args))

        def read(variable: Any) -> Value:
            if isinstance(variable, Literal):
                return self.constant(np.asarray(variable.val, cast(Any, variable.aval).dtype))
            return values[variable]

        for equation in jaxpr.eqns:
            out = self.apply(equation, [read(variable) for variable in equation.invars])
            values.update(zip(equation.outvars, out if equation.primitive.multiple_results else [out]))
        return [read(variable) for variable in jaxpr.outvars]

    def apply(self, equation: Any, args: list[Value]) -> Any:
        g = self.g
        name = equation.primitive.name
        p = equation.params
        if name in _CALLS:
            was_sparse = g.sparse
            g.sparse = g.sparse or p.get("name") == SPARSE_SCOPE
            self.scope = p.get("name")
            out = self.run(p.get("jaxpr") or p["call_jaxpr"], args)
            g.sparse = was_sparse
            self.scope = None
            return out
        if name in ("while", "scan", "cond"):
            return getattr(self, f"_{name}")(args, p, [variable.aval for variable in equation.outvars])
        if name in ("stop_gradient", "copy", "copy_p"):
            return args[0]
        if name == "optimization_barrier":
            return args
        if name == "dynamic_slice":
            starts = [unrolled(g, x).item() for x in args[1:]]
            return Window(g, args[0].shape, starts, p["slice_sizes"]).read(args[0])
        if name == "dynamic_update_slice":
            block = unrolled(g, args[1])
            starts = [unrolled(g, x).item() for x in args[2:]]
            return Window(g, args[0].shape, starts, block.shape).written(args[0], block)
        if name == "gather":
            return shapes.gather(g, args[0], unrolled(g, args[1]), p, equation.outvars[0].aval.shape)
        if name.startswith("scatter"):
            return shapes.scatter(g, name, args[0], unrolled(g, args[1]), args[2], p)
        if name in shapes.MOVES:
            return shapes.MOVES[name](*(unrolled(g, x) for x in args), p=p)
        if len(equation.outvars) != 1:
            raise Unsupported(f"it uses the JAX operation '{name}'")
        return self._compute(name, [unrolled(g, x) for x in args], p, equation.outvars[0].aval.dtype)

    def _compute(self, name: str, args: list[np.ndarray], p: dict[str, Any], dtype: Any) -> np.ndarray:
        g = self.g
        if name == "iota":
            return self.constant(np.indices(p["shape"])[p["dimension"]].astype(dtype))
        if name in ("argmax", "argmin"):
            return shapes.arg_extreme(g, name == "argmax", args[0], p["axes"][0])
        if name.removeprefix("reduce_") in _REDUCTIONS and "axes" in p:
            join, empty = _REDUCTIONS[name.removeprefix("reduce_")]
            out = shapes.reduce(g, join, args[0], p["axes"], dtype.type(empty))
        elif name in ("cumsum", "cumprod", "cummax", "cummin"):
            out = shapes.accumulate(g, _REDUCTIONS[name[3:]][0], args[0], p)
        elif name == "dot_general":
            out = shapes.dot_general(g, args[0], args[1], p, dtype.type(0))
        elif scalar := operation(g, name, p, dtype):
            out = each(scalar, *args)
            if name not in _MAY_OVERFLOW:
                return out
        else:
            raise Unsupported(f"it uses the JAX operation '{name}'")
        return each(functools.partial(g.op, "wrap32"), out) if dtype == np.int32 else out

    @contextmanager
    def _read_only(self, values: Sequence[Value]) -> Iterator[list[Value]]:
        ready = [arrays.indexable(self.g, value) for value in values]
        storages = [value.storage for value in ready if isinstance(value, Buffer)]
        for storage in storages:
            storage.frozen += 1
        yield ready
        for storage in storages:
            storage.frozen -= 1

    def _pinned(self, values: Sequence[Value]) -> list[Value]:
        return [each(self.g.pin, x) if isinstance(x, np.ndarray) else x for x in values]

    def _keep_finished(self, body: Region, new: Sequence[Node]) -> list[Node]:
        def guarded(x: Node, old: Node) -> bool:
            """An inner masked loop has already left the finished lanes as they were."""
            inner = x.args[0].region if x.op == "result" else None
            return bool(inner and inner.masked and inner.starts[x.args[0].attr] is old)

        pairs = zip(new, body.phis[1:])
        return [x if guarded(x, old) else self.g.op("select", body.phis[0], x, old) for x, old in pairs]

    def _while(self, args: list[Value], p: dict[str, Any], _: Any) -> list[Value]:
        g = self.g
        split = p["cond_nconsts"]
        end = p["cond_nconsts"] + p["body_nconsts"]
        scope, self.scope = self.scope, None
        if scope == OPEN_SCOPE:
            return self.run(p["body_jaxpr"], args[split:])
        rare = scope == RARE_SCOPE
        with self._read_only(args[:end]) as constants:

            def running(state: Sequence[Value]) -> Node:
                test = self.run(p["cond_jaxpr"], [*constants[:split], *state])[0]
                if test.shape:
                    raise Unsupported("it holds a loop under vmap")
                return g.op("and", g.mask, unrolled(g, test).item())

            live = running(args[end:])
            carry = Carry(g, args[end:], p["body_jaxpr"])
            with g.loop(live, carry.starts, masked=True) as body:
                body.rare = rare
                fixed = self._pinned(constants[split:]) if rare else constants[split:]
                new = self.run(p["body_jaxpr"], [*fixed, *carry.over(body.phis[1:])])
                kept = self._keep_finished(body, carry.hand_on(new))
                body.nexts = [running(carry.over(kept)), *kept]
        return carry.over(g.results(body))

    def _scan(self, args: list[Value], p: dict[str, Any], avals: Sequence[Any]) -> list[Value]:
        """Every lane takes the same number of turns, so nothing is masked."""
        g = self.g
        length = p["length"]
        split = p["num_consts"]
        end = split + p["num_carry"]
        stacks = avals[p["num_carry"] :]
        stacked: list[Value] = [Buffer(Storage(x.size), 0, x.shape, kind_of(x.dtype)) for x in stacks]
        with self._read_only([*args[:split], *args[end:]]) as fixed:
            carry = Carry(g, args[split:end], p["jaxpr"])
            with g.loop(g.const(length > 0), [g.const(0), *carry.starts], masked=False) as body:
                turn = body.phis[1]
                index = g.op("sub", length - 1, turn) if p["reverse"] else turn

                def row(x: Value) -> Window:
                    return Window(g, x.shape, [index, *[g.const(0)] * (len(x.shape) - 1)], (1, *x.shape[1:]))

                xs = [row(x).read(x).reshape(x.shape[1:]) for x in fixed[split:]]
                out = self.run(p["jaxpr"], [*fixed[:split], *carry.over(body.phis[2:]), *xs])
                stacked = [row(y).written(y, unrolled(g, x)) for y, x in zip(stacked, out[end - split :])]
                following = g.op("add", turn, 1)
                body.nexts = [g.op("lt", following, length), following, *carry.hand_on(out[: end - split])]
        return [*carry.over(g.results(body)[1:]), *stacked]

    def _cond(self, args: list[Value], p: dict[str, Any], avals: Sequence[Any]) -> list[Value]:
        """Each branch is a loop of at most one turn, skipped where no lane takes it."""
        g = self.g
        branches = p["branches"]
        index = unrolled(g, args[0]).item()
        if index.op == "const":
            return self.run(branches[int(index.attr)], args[1:])
        with self._read_only(args[1:]) as operands:
            # A branch that computes nothing gives the values that the others overwrite.
            idle = next((k for k, branch in enumerate(branches) if not branch.jaxpr.eqns), None)
            blank = [np.broadcast_to(boxed(g.const(aval.dtype.type(0))), aval.shape) for aval in avals]
            out: list[Value] = [*blank] if idle is None else self.run(branches[idle], operands)
            for k, branch in enumerate(branches):
                if k == idle:
                    continue
                taken = index.args[0] if index.op == "widen" and k == 1 else g.op("eq", index, k)
                carry = Carry(g, out, branch)
                with g.loop(g.op("and", g.mask, taken), carry.starts, masked=True) as body:
                    body.rare = idle is not None
                    new = carry.hand_on(self.run(branch, self._pinned(operands)))
                    body.nexts = [g.const(False), *self._keep_finished(body, new)]
                out = carry.over(g.results(body))
        return out


def scalarise(closed: Any) -> tuple[Graph, list[Value]]:
    """The graph and results of a closed jaxpr whose arguments are float64. Inputs count up through them."""
    g = Graph()
    inputs = (Node("input", "f", (), k, g.root) for k in itertools.count())
    args = [from_nodes([next(inputs) for _ in range(x.size)], x.shape) for x in closed.in_avals]
    return g, Lowering(g).run(closed, args)
