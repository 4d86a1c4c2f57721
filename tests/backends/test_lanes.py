import dataclasses
import itertools
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax
from scipy import special

from sweep_engine.backends import Backend, Program, cache
from sweep_engine.backends.lanes import compiler, machine
from sweep_engine.backends.lanes.compiler import Traced
from sweep_engine.backends.lanes.kernel import LanesKernel

KEYS = itertools.count()
EDGES = [
    0.0,
    -0.0,
    1.0,
    -1.0,
    2.0,
    0.5,
    -2.5,
    np.inf,
    -np.inf,
    np.nan,
    1e300,
    -1e300,
    1e-300,
    710.0,
    -750.0,
    1e9,
]
POINTS = np.random.default_rng(0).uniform(-2, 2, (3, 37))

# Each keeps errors small, so that a tree of them can be compared closely.
UNARY = {
    "neg": jnp.negative,
    "abs": jnp.abs,
    "sin": jnp.sin,
    "cos": jnp.cos,
    "tanh": jnp.tanh,
    "exp": lambda x: jnp.exp(jnp.tanh(x)),
    "log": lambda x: jnp.log(1.5 + abs(x)),
    "sqrt": lambda x: jnp.sqrt(1 + x * x),
    "cube": lambda x: jnp.tanh(x) ** 3,
}
BINARY = {
    "add": jnp.add,
    "sub": jnp.subtract,
    "mul": lambda x, y: x * jnp.tanh(y),
    "div": lambda x, y: x / (1 + y * y),
    "pow": lambda x, y: (1 + abs(x)) ** jnp.tanh(y),
    "min": jnp.minimum,
    "max": jnp.maximum,
}
trees = st.recursive(
    st.integers(0, 2) | st.floats(-2, 2, allow_subnormal=False),
    lambda inner: (
        st.tuples(st.sampled_from(list(UNARY)), inner)
        | st.tuples(st.sampled_from(list(BINARY)), inner, inner)
    ),
    max_leaves=8,
)


def value(tree, x):
    if isinstance(tree, tuple):
        return (UNARY | BINARY)[tree[0]](*(value(arg, x) for arg in tree[1:]))
    return x[tree] if isinstance(tree, int) else jnp.asarray(tree, float)


def program(function, inputs):
    return Program(key=("test", next(KEYS)), inputs=inputs, build=lambda: function, portable=False)


def on(name, function, columns):
    """On lanes, the looped and the optimised binary must give the same bits."""
    if name == "lanes":
        traced = Traced(function, len(columns))
        binaries = traced.looped(), traced.optimised()
        looped, optimised = (LanesKernel(x)(list(columns), len(columns[0]), 2) for x in binaries)
        for key, y in optimised.items():
            np.testing.assert_array_equal(looped[key], y)
            assert (np.signbit(looped[key]) == np.signbit(y))[~np.isnan(y)].all()
        return optimised
    backend = Backend(name=name)
    out = backend.run(program(function, len(columns)), list(columns))
    assert backend.used == name, backend.reason
    return out


def assert_backends_agree(function, columns, tolerance=1e-11):
    lanes, xla = (on(name, function, columns) for name in ("lanes", "xla"))
    for key in xla:
        np.testing.assert_allclose(lanes[key], xla[key], rtol=tolerance, atol=tolerance, err_msg=key)


@given(st.lists(trees, min_size=3, max_size=3))
@pytest.mark.slow
def test_random_expressions_agree_with_xla(forest):
    assert_backends_agree(lambda x: {"y": jnp.stack([value(tree, x) for tree in forest])}, POINTS)


@settings(max_examples=10)
@given(trees)
def test_random_jacobians_agree_with_xla(tree):
    assert_backends_agree(lambda x: {"J": jax.jacfwd(lambda u: value(tree, u) * u)(x)}, POINTS)


def looped(first, second, turns):
    def function(x):
        def body(state):
            k, y = state
            y = lax.cond((k % 3 == 0) ^ (x[1] > 0), lambda u: u.at[k % 3].set(value(first, u)), jnp.sin, y)
            y, trace = lax.scan(
                lambda u, w: (jnp.tanh(u * w + value(second, u)), u[0]), y, jnp.linspace(0.1, 0.5, turns)
            )
            return k + 1, y + 0.1 * trace.mean()

        k, y = lax.while_loop(lambda state: state[0] < (x[0] * 3).astype(int) + 3, body, (0, x))
        return {"k": k, "y": y}

    return function


@settings(max_examples=12)
@given(trees, trees, st.integers(1, 4))
@pytest.mark.slow
def test_random_loops_whose_lengths_differ_by_sample_agree_with_xla(first, second, turns):
    assert_backends_agree(looped(first, second, turns), POINTS, 1e-9)


def test_functions_follow_ieee_at_the_edges_and_are_accurate_between():
    rng = np.random.default_rng(1)
    pairs = np.array(list(itertools.product(EDGES, EDGES))).T
    x, y = np.concatenate([pairs, rng.normal(size=(2, 4000)) * 10.0 ** rng.integers(-3, 3, (2, 4000))], 1)
    one = [
        "exp",
        "log",
        "log10",
        "sqrt",
        "sin",
        "cos",
        "tan",
        "sinh",
        "cosh",
        "tanh",
        "floor",
        "sign",
        "expm1",
    ]
    two = ["power", "minimum", "maximum", "divide", "less", "equal", "not_equal"]

    def every(xp, x, y):
        return {name: getattr(xp, name)(*(x, y)[: 1 + (name in two)]) for name in one + two}

    found = on("lanes", lambda v: every(jnp, *v) | {"lgamma": lax.lgamma(abs(v[0]))}, [x, y])
    with np.errstate(all="ignore"):
        for name, truth in (every(np, x, y) | {"lgamma": special.gammaln(abs(x))}).items():
            np.testing.assert_allclose(
                found[name], truth, rtol=5e-14, atol=1e-15 * (name == "lgamma"), err_msg=name
            )


def test_integers_wrap_and_divide_as_in_xla():
    def function(x):
        a, b = x.astype(jnp.int64)
        short = a.astype(jnp.int32) * 100_003
        return {
            "q": lax.div(a, b),
            "r": lax.rem(a, b),
            "mod": a % 7,
            "bits": (a << 3 ^ b) & 255,
            "short": short,
        }

    assert_backends_agree(
        function, np.array(list(itertools.product([0, 1, -1, 7, -9, 10**6], repeat=2)), float).T, 0
    )


def test_large_arrays_are_indexed_per_sample():
    def function(x):
        place = (abs(x[0]) * 99).astype(int)
        table = lax.fori_loop(0, 300, lambda k, t: t.at[(k + place) % 300].add(x[1] * k), jnp.zeros(300))
        return {"picked": table[place // 2], "all": table}

    assert_backends_agree(function, POINTS)


LOOP = looped(("sin", 1), ("mul", 0, 2), 2)


def test_a_result_depends_on_no_neighbour_count_or_thread():
    loop, x = program(LOOP, 3), np.random.default_rng(2).uniform(-2, 2, (3, 1000))
    whole = Backend(threads=2).run(loop, list(x))["y"]
    for count in (0, 1, 7, 16, 17, 999):
        np.testing.assert_array_equal(Backend(threads=1).run(loop, list(x[:, :count]))["y"], whole[:, :count])
    x[1:, 1::2] = np.nan
    np.testing.assert_array_equal(Backend().run(loop, list(x[:, ::-1]))["y"][:, ::-1][:, ::2], whole[:, ::2])


@pytest.mark.parametrize("lanes", [2, 4, 8])
def test_the_widths_of_neon_avx2_and_avx512_give_the_same_results(lanes):
    """A narrower width runs with this CPU's wider instructions turned off."""
    host, wider = machine.host(), {2: ("+avx512",), 4: ("+avx512",), 8: ()}[lanes]
    features = ",".join(f"-{x[1:]}" if x.startswith(wider) else x for x in host.features.split(","))
    kernel = LanesKernel(
        Traced(LOOP, 3, target=dataclasses.replace(host, features=features)).optimised(lanes)
    )
    np.testing.assert_array_equal(kernel(list(POINTS), 37, 2)["y"], on("lanes", LOOP, POINTS)["y"])


def test_a_kernel_too_large_to_optimise_gives_the_same_results(monkeypatch):
    def function(x):
        start = x[0] * np.linspace(0, 1, 150)
        return {"y": lax.while_loop(lambda y: abs(y[-1]) < 9, lambda y: 1.5 * y + jnp.sin(x[1]), start)}

    expected = on("xla", function, POINTS)["y"]
    monkeypatch.setattr(compiler, "_MOST_OPTIMISED", 0)
    monkeypatch.delattr(Traced, "optimised")
    np.testing.assert_allclose(Backend().run(program(function, 3), list(POINTS))["y"], expected, rtol=1e-11)


def test_carried_values_may_change_places():
    def function(x):
        return {"y": jnp.stack(lax.fori_loop(0, 5, lambda _, y: (y[1], y[2], y[0]), tuple(x)))}

    np.testing.assert_array_equal(on("lanes", function, POINTS)["y"], POINTS[[2, 0, 1]])


@pytest.mark.parametrize("python", [sys.executable, "/no/such/python", ""])
def test_another_process_compiles_the_same_code_or_else_this_one_does(monkeypatch, python):
    traced = Traced(LOOP, 3)
    here = traced.optimised()
    monkeypatch.setattr(compiler, "_WORTH_A_PROCESS", 0)
    if python == sys.executable:
        monkeypatch.delattr(machine, "object_code")
    monkeypatch.setattr(sys, "executable", python)
    assert traced.optimised() == here


def test_kernels_compile_for_arm():
    traced = Traced(
        LOOP, 3, target=machine.Target(triple="aarch64-linux-gnu", cpu="generic", features="+neon")
    )
    for binary, width in ((traced.optimised(), 4), (traced.looped(), 2)):
        assert binary.code[:4] == b"\x7fELF" and binary.code[18] == 183  # the ELF number of AArch64
        assert binary.width == width


def test_what_lanes_cannot_take_goes_to_xla_with_the_reason():
    backend = Backend()
    out = backend.run(program(lambda x: {"y": jnp.fft.fft(x).real}, 3), list(POINTS))
    np.testing.assert_allclose(out["y"], np.fft.fft(POINTS, axis=0).real, atol=1e-12)
    assert backend.used == "xla" and "lanes cannot take" in backend.reason


def test_code_that_cannot_be_linked_goes_to_xla(monkeypatch):
    monkeypatch.setattr(machine, "object_code", lambda *_: b"no object file")
    backend = Backend()
    assert backend.run(program(lambda x: {"y": 2 * x[0]}, 1), [1.5])["y"] == 3
    assert "cannot be loaded here" in backend.reason


def test_kernels_load_among_scattered_memory():
    """Constants must stay within reach of their code, however the address space is cut up."""
    binary, held = Traced(lambda x: {"y": jnp.exp(x[0]) * 1.7}, 1).optimised(), []
    for size in [1 << 30, 1 << 12, 1 << 20] * 8:
        held += [np.empty(size, np.uint8), LanesKernel(binary)]
        assert held[-1]([np.array([0.0, 800.0])], 2, 1)["y"].tolist() == [1.7, np.inf]
        del held[:-9]


def test_a_damaged_cache_entry_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("SWEEP_ENGINE_CACHE", str(tmp_path))
    cache.keep("key", {"shapes": {"y": (2,)}}, b"co\nde")
    assert cache.fetch("key") == ({"shapes": {"y": (2,)}}, b"co\nde")
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-1] + b"!")
    assert cache.fetch("key") is None


@pytest.mark.parametrize("name", ["lanes", "xla"])
def test_work_is_in_float64_and_the_callers_settings_stay(name):
    assert on(name, lambda x: {"y": x[0] + 1e-12}, [np.ones(1)])["y"][0] == 1 + 1e-12
    assert jnp.ones(1).dtype == jnp.float32
