"""The GPU's kernel, run on Warp's CPU device against lanes, and compiled for GPUs."""

import dataclasses
import itertools
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest
from backends.test_lanes import EDGES, looped, program, value
from jax import lax

from sweep_engine.backends import Backend, Program
from sweep_engine.backends.warp import kernel, runtime
from sweep_engine.backends.warp.loading import source_of
from sweep_engine.scalar.elementwise import LIBRARY

PAIRS = np.array(list(itertools.product([*EDGES, 64.0, -(2.0**63), 2.0**63, 5e-324], repeat=2))).T


def assert_same_bits(function, columns):
    task = program(function, len(columns))
    warp = Backend(name="warp")
    found, expected = (backend.run(task, list(columns)) for backend in (warp, Backend()))
    assert warp.used == "warp", warp.reason
    for name, y in expected.items():
        np.testing.assert_array_equal(found[name], y, err_msg=name)
        assert (np.signbit(found[name]) == np.signbit(y))[~np.isnan(y)].all(), name
    return task


def every_operation(v):
    x, y = v
    a, b = v.astype(jnp.int64)
    floats = {
        name: getattr(lax, name)(*(x, y)[: 1 + (name in ("pow", "atan2", "nextafter"))]) for name in LIBRARY
    }
    floats |= {
        name: getattr(lax, name)(x) for name in ("neg", "abs", "sqrt", "floor", "ceil", "round", "sign")
    }
    floats |= {
        name: getattr(lax, name)(x, y)
        for name in ("add", "sub", "mul", "div", "rem", "min", "max", "le", "ne")
    }
    floats |= {"even": jnp.rint(x), "clip": jnp.clip(x, -1, 0), "fused": 3 - x * y, "lowest": a == -(2**63)}
    names = (
        "add",
        "sub",
        "mul",
        "div",
        "rem",
        "min",
        "max",
        "shift_left",
        "shift_right_logical",
        "shift_right_arithmetic",
    )
    integers = {name: getattr(lax, name)(a, b) for name in names}
    integers |= {"abs": abs(a), "not": ~a, "short": (a.astype(jnp.int32) * 100_003).astype(jnp.int64)}
    # In two halves, since a float64 cannot hold every integer.
    return floats | {f"integer {name}": jnp.stack([k >> 32, k & 0xFFFFFFFF]) for name, k in integers.items()}


def test_every_operation_has_the_bits_of_lanes_at_the_edges(tmp_path):
    task = assert_same_bits(every_operation, PAIRS)
    assert_compiles_for_gpus(task, tmp_path)


def random_tree(random, depth):
    if not depth:
        return int(random.integers(3)) if random.random() < 0.8 else float(random.choice(EDGES))
    if random.random() < 0.4:
        return random.choice(["neg", "abs", "sin", "exp", "log", "cube"]), random_tree(random, depth - 1)
    return random.choice(["add", "sub", "mul", "div", "pow", "min", "max"]), *(
        random_tree(random, depth - 1) for _ in "ab"
    )


def test_random_programs_have_the_bits_of_lanes():
    random = np.random.default_rng(0)
    trees = [random_tree(random, 3) for _ in range(24)]
    points = np.where(
        random.random((3, 500)) < 0.2, random.choice(EDGES, (3, 500)), random.uniform(-2, 2, (3, 500))
    )

    def function(x):
        bounded = x.at[0].set(jnp.sin(x[0]))
        loops = [looped(*trees[k : k + 2], k + 1)(bounded)["y"] for k in range(3)]
        place = (abs(bounded[0]) * 99).astype(int)
        table = lax.fori_loop(0, 300, lambda k, t: t.at[(k + place) % 300].add(x[1] * k), jnp.zeros(300))
        return {
            "trees": jnp.stack([value(tree, x) for tree in trees]),
            "loops": jnp.stack(loops),
            "table": table,
            "constant": jnp.asarray(np.sqrt(np.arange(300.0)))[place],
            "turned": jnp.stack(lax.fori_loop(0, 5, lambda _, y: (y[1], y[2], y[0]), tuple(x))),
        }

    assert_same_bits(function, points)


def assert_compiles_for_gpus(task, folder, architectures=(80, 90)):
    files = runtime.Compiled(source_of(task).text).cubins(list(architectures), folder)
    assert [file.read_bytes()[:4] for file in files] == [b"\x7fELF"] * len(architectures)


def tripled():
    return lambda x: {"y": x[0] * x[1] * np.arange(3.0)}


def test_launches_keep_to_the_budget_and_go_to_every_gpu(monkeypatch):
    """Two stand-ins for GPUs, whose launches run on the CPU device."""
    gpus = [
        SimpleNamespace(alias=f"cuda:{k}", name="card", is_cuda=True, total_memory=4 * 8 * 6 * 50)
        for k in (0, 1)
    ]
    launches, launch, load = [], runtime.Compiled.launch, runtime.Compiled.load

    def on_the_cpu(compiled, device, *arguments):
        launches.append((device, arguments[-1]))
        return launch(compiled, "cpu", *arguments)

    monkeypatch.setattr(runtime, "devices", lambda _: gpus)
    monkeypatch.setattr(runtime.Compiled, "load", lambda compiled, _: load(compiled, "cpu"))
    monkeypatch.setattr(runtime.Compiled, "launch", on_the_cpu)
    backend, x = Backend(device="gpu"), np.arange(420.0)
    found = backend.run(program(tripled(), 2), [x, 2.0])["y"]
    np.testing.assert_array_equal(found, np.outer([0, 2, 4], x))
    assert backend.used == "warp" and {device for device, _ in launches} == {"cuda:0", "cuda:1"}
    assert sorted(count for _, count in launches) == [20] + [50] * 8


def test_no_launch_follows_a_failure(monkeypatch):
    task, launches = program(tripled(), 2), []
    Backend(name="warp").kernel(task)
    monkeypatch.setattr(runtime.Compiled, "launch", lambda *_: launches.append(1) or 1 / 0)
    with pytest.raises(ZeroDivisionError):
        Backend(name="warp", threads=2).run(task, [np.arange(1000.0), 1.0])
    assert len(launches) <= 2


def test_what_warp_cannot_take_goes_to_xla_with_the_reason(monkeypatch):
    monkeypatch.setitem(kernel._MOST_BYTES, "cpu", 8)
    backend = Backend(name="warp")
    assert backend.run(program(tripled(), 2), [1.0, 2.0])["y"].ravel().tolist() == [0, 2, 4]
    assert backend.used == "xla" and "warp cannot take the work: one sample needs" in backend.reason


def test_the_c_comes_from_the_disk_and_holds_no_name_of_a_users():
    task = Program(key="tripled", inputs=2, build=lambda: lambda x: {"*/ mine": x[0]})
    first = source_of(task)
    assert source_of(dataclasses.replace(task, build=None)) == first and "mine" not in first.text
