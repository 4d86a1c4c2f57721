import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import erf

from sweep_engine import Model, SweepError, load_model, show
from sweep_engine.model.model_file import from_table, to_table

FUNCTIONS = {
    "integer select": lambda t, y, p: jnp.where(t > 1, 1, 0) * y,
    "integer arithmetic": lambda t, y, p: (2 * (t > 1) - jnp.sum(y > 1) + jnp.int32(t < 3)) * y,
    "logic": lambda t, y, p: jnp.where((t > 1) & ~(y > 1) | (t < 0), p.k, -y),
    "remainder": lambda t, y, p: y * (t % 1.5) + jnp.clip(y, 1, jnp.inf),
    "matrix": lambda t, y, p: p["A"] @ y / y.sum() + jnp.sin(y) ** p["k"],
    "dict": lambda t, y, p: {"x_2": y[0], "x_1": -p.k},
}


def build(function):
    parameters = {"A": np.array([[1.0, 2], [3, 4]]), "k": 1.5}
    return Model.from_function(function, parameters=parameters, initial={"x": [1, 2]})


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("t", [-0.5, 0.5, 2.0])
def test_a_function_becomes_equations_with_the_same_values(name, t):
    class Parameters(dict):
        k = 1.5

    model, y = from_table(to_table(build(FUNCTIONS[name]))), np.array([0.7, 1.9])
    with jax.enable_x64(True):
        out = FUNCTIONS[name](t, y, Parameters(A=np.array([[1.0, 2], [3, 4]]), k=1.5))
    np.testing.assert_allclose(model.rhs(t, y), [out[x] for x in model.states] if name == "dict" else out)


def test_what_the_language_lacks_stays_a_function():
    model = build(lambda t, y, p: p.k * erf(y))
    assert (model.rates, model.autonomous) == ((), True)
    np.testing.assert_allclose(model.with_values(k=2).rhs(0, np.array([0, 1.0])), [0, 2 * 0.8427007929497149])
    assert "A Python function" in show(model)
    with pytest.raises(SweepError, match="no equations to write"):
        show(model, format="toml")


def test_integers_that_could_overflow_stay_a_function():
    assert build(lambda t, y, p: (t > 1) * 2**40 * 2**40 * y).function


def test_a_long_recurrence_gives_text_of_its_own_size():
    def iterated(t, y, p):
        for _ in range(100):
            y = y * (1 - y / p.k)
        return y

    model, y = build(iterated), np.array([0.5, 1.0])
    assert len(model.equations) < 30_000
    np.testing.assert_allclose(model.rhs(0, y), iterated(0, y, type("P", (), {"k": 1.5})))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t, y, p: y if t > 1 else -y, "jnp.where in place of `if`"),
        (lambda t, y, p: p["b"] * y, "asks for 'b'"),
        (lambda t, y, p: y[:1], r"shape \(1,\), but `initial` has 2 states"),
    ],
)
def test_a_faulty_function_is_explained(function, message):
    with pytest.raises(SweepError, match=message):
        build(function)


def test_a_python_file_is_run_only_when_a_name_in_it_is_given(tmp_path):
    (tmp_path / "decay_constants.py").write_text("RATE = 3")
    path = tmp_path / "mine.py"
    path.write_text(
        "import sweep_engine as se\nfrom decay_constants import RATE\n"
        "decay = se.Model.from_function(lambda t, y, p: -RATE * y, initial={'x': 1})\n"
    )
    assert load_model("mine.py:decay", folder=tmp_path).rhs(0, [2.0]) == [-6]
    for suffix, message in {":decai": "mean 'decay'", ":RATE": "not a Model", "": "name the Model"}.items():
        with pytest.raises(SweepError, match=message):
            load_model(f"{path}{suffix}")
    path.write_text("x = 1\n1/0")
    with pytest.raises(SweepError, match="mine.py: line 2 raised ZeroDivisionError"):
        load_model(f"{path}:x")
