import numpy as np
import pytest
from scipy.integrate import solve_ivp

from sweep_engine import load_model
from sweep_engine.expressions.arithmetic import evaluate


@pytest.fixture
def load(tmp_path):
    """Loads text or bytes as a file with the given suffix."""

    def call(content, suffix=".toml"):
        path = tmp_path / f"model{suffix}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_model(path)

    return call


@pytest.fixture
def value_at():
    """The value of an expression at a time, with the model solved by SciPy."""

    def call(model, expression, t):
        y = np.array(evaluate(model.starts, model.values), float)
        if t:
            y = solve_ivp(model.rhs, (0, t), y, method="DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
        values = {**model.values, **dict(zip(model.states, y)), "t": float(t)}
        return float(evaluate([model.expression(expression)], values)[0])

    return call
