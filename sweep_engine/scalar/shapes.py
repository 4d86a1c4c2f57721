"""JAX primitives that move, index or sum the elements of arrays."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from sweep_engine.scalar.arrays import Value, Window, boxed, each, from_nodes, unrolled
from sweep_engine.scalar.graph import Graph, Node, Unsupported

Params = dict[str, Any]


def _broadcast(x: np.ndarray, p: Params) -> np.ndarray:
    sizes = dict(zip(p["broadcast_dimensions"], x.shape))
    return np.broadcast_to(x.reshape([sizes.get(axis, 1) for axis in range(len(p["shape"]))]), p["shape"])


def _slice(x: np.ndarray, p: Params) -> np.ndarray:
    index: Any = (*map(slice, p["start_indices"], p["limit_indices"], p["strides"] or [1] * x.ndim), ...)
    return x[index]


def _pad(x: np.ndarray, fill: np.ndarray, p: Params) -> np.ndarray:
    for axis, (low, high, gap) in enumerate(p["padding_config"]):
        x = np.moveaxis(x, axis, 0)
        padded = np.full((low + high + len(x) + gap * max(len(x) - 1, 0), *x.shape[1:]), fill[()], object)
        places = low + np.arange(len(x)) * (gap + 1)
        kept = (places >= 0) & (places < len(padded))
        padded[places[kept]] = x[kept]
        x = np.moveaxis(padded, 0, axis)
    return x


MOVES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "slice": _slice,
    "pad": _pad,
    "squeeze": lambda x, p: x.squeeze(p["dimensions"]),
    "reshape": lambda x, p: x.transpose(p["dimensions"] or range(x.ndim)).reshape(p["new_sizes"]),
    "transpose": lambda x, p: x.transpose(p["permutation"]),
    "rev": lambda x, p: np.flip(x, p["dimensions"]),
    "tile": lambda x, p: np.tile(x, p["reps"]),
    "split": lambda x, p: np.split(x, np.cumsum(p["sizes"])[:-1], p["axis"]),
    "unstack": lambda x, p: [boxed(part) for part in np.moveaxis(x, p["axis"], 0)],
    "concatenate": lambda *xs, p: np.concatenate(xs, p["dimension"]),
    "stack": lambda *xs, p: np.stack(xs, p["axis"]),
}


def fold(g: Graph, name: str, nodes: Sequence[Node], empty: Any) -> Node:
    """Reduces in up to four independent chains, which a CPU runs side by side."""
    if len(nodes) == 0:
        return g.const(empty)
    join = functools.partial(g.op, name)
    count = min(4, math.ceil(len(nodes) / 8))
    return functools.reduce(join, [functools.reduce(join, nodes[k::count]) for k in range(count)])


def reduce(g: Graph, name: str, x: np.ndarray, axes: Sequence[int], empty: Any) -> np.ndarray:
    kept = [axis for axis in range(x.ndim) if axis not in axes]
    shape = [x.shape[axis] for axis in kept]
    rows = x.transpose([*kept, *axes]).reshape(math.prod(shape), math.prod(x.shape[axis] for axis in axes))
    return from_nodes([fold(g, name, list(row), empty) for row in rows], shape)


def accumulate(g: Graph, name: str, x: np.ndarray, p: Params) -> np.ndarray:
    turn = (lambda a: np.flip(a, p["axis"])) if p["reverse"] else (lambda a: a)
    return turn(np.frompyfunc(functools.partial(g.op, name), 2, 1).accumulate(turn(x), p["axis"]))


def arg_extreme(g: Graph, largest: bool, x: np.ndarray, axis: int) -> np.ndarray:
    """The first extreme position; NaN beats every number, as in NumPy."""

    def better(new: Node, best: Node) -> Node:
        first_nan = g.op("and", g.op("ne", new, new), g.op("eq", best, best))
        return g.op("or", first_nan, g.op("lt", *((best, new) if largest else (new, best))))

    rows = np.moveaxis(x, axis, 0)
    best = boxed(rows[0])
    where = boxed(g.const(0))
    select = functools.partial(g.op, "select")
    for k in range(1, len(rows)):
        wins = each(better, rows[k], best)
        best = each(select, wins, rows[k], best)
        where = each(select, wins, k, where)
    return np.broadcast_to(where, rows.shape[1:])


def dot_general(g: Graph, x: np.ndarray, y: np.ndarray, p: Params, zero: Any) -> np.ndarray:
    (x_sum, y_sum), (x_batch, y_batch) = p["dimension_numbers"]
    x_free = [axis for axis in range(x.ndim) if axis not in (*x_sum, *x_batch)]
    y_free = [axis for axis in range(y.ndim) if axis not in (*y_sum, *y_batch)]
    first = len(x_batch) + len(x_free)
    left = np.expand_dims(x.transpose([*x_batch, *x_free, *x_sum]), tuple(range(first, first + len(y_free))))
    right = np.expand_dims(y.transpose([*y_batch, *y_free, *y_sum]), tuple(range(len(x_batch), first)))
    products = each(functools.partial(g.op, "mul"), *np.broadcast_arrays(left, right))
    return reduce(g, "add", products, range(first + len(y_free), products.ndim), zero)


def _windows(
    g: Graph, shape: Sequence[int], indices: np.ndarray, sizes: Sequence[int], axes: Sequence[int], pairs: Any
) -> Iterator[tuple[tuple[int, ...], Window]]:
    for position in np.ndindex(*indices.shape[:-1]):
        starts = dict(zip(axes, indices[position])) | {axis: g.const(position[k]) for axis, k in pairs}
        yield position, Window(g, shape, [starts.get(k, g.const(0)) for k in range(len(shape))], sizes)


def gather(g: Graph, x: Value, indices: np.ndarray, p: Params, shape: Sequence[int]) -> np.ndarray:
    d = p["dimension_numbers"]
    pairs = list(zip(d.operand_batching_dims, d.start_indices_batching_dims))
    out = np.empty(shape, object)
    view = np.moveaxis(out, d.offset_dims, range(out.ndim - len(d.offset_dims), out.ndim))
    for position, window in _windows(g, x.shape, indices, p["slice_sizes"], d.start_index_map, pairs):
        block = window.read(x)
        if p["mode"].name == "FILL_OR_DROP":
            block = each(functools.partial(g.op, "select", window.inside), block, p["fill_value"])
        place: Any = (*position, ...)
        view[place] = block.reshape(view.shape[len(position) :])
    return out


def scatter(g: Graph, name: str, x: Value, indices: np.ndarray, updates: Value, p: Params) -> Value:
    if name not in ("scatter", "scatter-add", "scatter-mul") or name == "scatter" and p["update_jaxpr"]:
        raise Unsupported(f"it uses the JAX operation '{name}'")
    d = p["dimension_numbers"]
    blocks = unrolled(g, updates)
    blocks = np.moveaxis(blocks, d.update_window_dims, range(indices.ndim - 1, blocks.ndim))
    lengths = iter(blocks.shape[indices.ndim - 1 :])
    single = (*d.inserted_window_dims, *d.operand_batching_dims)
    sizes = [1 if axis in single else next(lengths) for axis in range(len(x.shape))]
    pairs = list(zip(d.operand_batching_dims, d.scatter_indices_batching_dims))
    for position, window in _windows(g, x.shape, indices, sizes, d.scatter_dims_to_operand_dims, pairs):
        old = window.read(x)
        new = boxed(blocks[position]).reshape(sizes)
        if name != "scatter":
            new = each(functools.partial(g.op, name.removeprefix("scatter-")), old, new)
        if p["mode"].name != "CLIP":
            new = each(functools.partial(g.op, "select", window.inside), new, old)
        x = window.written(x, new)
    return x
