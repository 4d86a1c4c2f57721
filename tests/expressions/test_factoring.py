import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep_engine as se
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.factoring import factored

texts = st.recursive(
    st.sampled_from(["x", "y", "z", "a", "b", "2", "t", "(-x)", "a*x*y", "b*x*z", "x*y/(1 + z)"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(["{} + {}", "{} - {}", "{}*({})", "({})/(3 + sin({}))", "-({} + {})"]),
        inner,
        inner,
    ),
    max_leaves=6,
)


@settings(max_examples=300)
@given(st.lists(texts, min_size=4, max_size=4))
def test_factored_equations_have_the_values_of_the_typed_ones(parts):
    flow, *own = parts
    rates = [f"{own[0]} - h", f"h + {own[1]} + {flow}", f"{own[2]} - ({flow}) + {own[0]}"]
    lines = [f"h = {own[1]}", *(f"{state}' = {rate}" for state, rate in zip("xyz", rates))]
    model = se.Model(equations="\n".join(lines), parameters={"a": 1, "b": 1}, initial=dict.fromkeys("xyz", 1))
    values = dict(zip("xyzabt", np.random.default_rng(0).uniform(0.5, 2, 6)))
    names = values | {"sin": np.sin}
    names["h"] = eval(own[1], names)
    found = evaluate(factored(model.rates, (*"xyz", "t")), values)
    np.testing.assert_allclose(found, [eval(rate, names) for rate in rates], rtol=1e-12, atol=1e-12)


def test_a_slow_loss_beside_a_fast_exchange_keeps_its_digits():
    equations = "A' = -k*A + k*B - mu*A\nB' = k*A - k*B"
    model = se.Model(equations=equations, parameters={"k": 1e9, "mu": 1e-3}, initial={"A": 1, "B": 1})
    end = se.evaluate(model, None, "final(A)", t_end=2000, rtol=1e-8)["final(A)"][0]
    assert abs(end / np.exp(-1) - 1) < 1e-5
