import numpy as np
import pytest

import sweep_engine as se
from sweep_engine.sensitivity.columns import generator
from sweep_engine.sensitivity.indices import efast_indices, morris_indices, sobol_indices
from sweep_engine.sensitivity.options import AnalysisOptions
from sweep_engine.study.inputs import resolve_vary
from sweep_engine.study.make_design import DesignOptions, make_design

MODEL = se.Model(equations="y' = a + b + c + d", parameters=dict.fromkeys("abcd", 1), initial={"y": 1})
CIRCLE = {name: [-np.pi, np.pi] for name in "abc"}
UNIT = {name: [0, 1] for name in "abcd"}

V1, V2, V13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
ISHIGAMI = np.array([[V1, V2, 0], [V1 + V13, V2, V13]]) / (V1 + V2 + V13)
G = np.array([0, 1, 4.5, 99])
VG = 1 / (3 * (1 + G) ** 2)
G_INDICES = np.array([VG, VG * np.prod(1 + VG) / (1 + VG)]) / (np.prod(1 + VG) - 1)


def ishigami(a, b, c):
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


def g_function(**x):
    return np.prod([(np.abs(4 * u - 2) + a) / (1 + a) for u, a in zip(x.values(), G)], axis=0)


def analysed(function, vary, **design):
    options = DesignOptions(**design)
    made = make_design(options, resolve_vary(MODEL, vary), MODEL)
    x = made.columns(0, made.size)
    arguments = ({**x, "y": function(**x)}.__getitem__, made.names, ["y"], AnalysisOptions(seed=options.seed))
    if options.method == "sobol":
        return sobol_indices(*arguments, options.second_order)
    if options.method == "morris":
        return morris_indices(*arguments, options.levels)
    return efast_indices(*arguments, harmonics=options.harmonics, replicates=options.replicates)


def table(function, vary, **design):
    return analysed(function, vary, **design).tables[design["method"]]


@pytest.mark.parametrize(("method", "tolerance"), [("sobol", 0.01), ("efast", 0.015)])
@pytest.mark.parametrize(
    ("function", "vary", "truth"), [(ishigami, CIRCLE, ISHIGAMI), (g_function, UNIT, G_INDICES)]
)
def test_indices_match_the_analytic_ones(method, tolerance, function, vary, truth):
    found = table(function, vary, method=method, samples=8192)
    np.testing.assert_allclose(found[["S1", "ST"]].T, truth, atol=tolerance)


def test_second_order_finds_ishigamis_one_interaction():
    result = analysed(ishigami, CIRCLE, method="sobol", samples=4096, second_order=True)
    np.testing.assert_allclose(result.tables["sobol_pairs"].S2, [0, ISHIGAMI[1, 2], 0], atol=0.02)
    found = result.tables["sobol"]
    assert (
        np.abs(found[["S1", "ST"]].T - ISHIGAMI).to_numpy() < found[["S1_conf", "ST_conf"]].T.to_numpy()
    ).all()


@pytest.mark.parametrize(("method", "tolerance"), [("sobol", 0.01), ("efast", 0.03)])
def test_a_sum_of_other_distributions_splits_by_their_variances(method, tolerance):
    vary = {
        "a": {"dist": "normal", "mean": 0, "sd": 2},
        "b": {"dist": "gamma", "shape": 3, "scale": 1},
        "c": {"dist": "triangular", "low": 0, "mode": 3, "high": 6},
    }
    found = table(lambda a, b, c: a + b + c, vary, method=method, samples=4096)
    np.testing.assert_allclose(found[["S1", "ST"]].T, np.array([[4, 3, 1.5]] * 2) / 8.5, atol=tolerance)


def test_efast_intervals_match_the_spread_of_repeated_studies():
    found = [table(ishigami, CIRCLE, method="efast", samples=200, seed=seed) for seed in range(60)]
    index, half = (np.array([x[key] for x in found]) for key in ("ST", "ST_conf"))
    assert 0.85 < (np.abs(index - index.mean(axis=0)) <= half).mean() < 0.995


def test_morris_effects_of_a_linear_model_are_slope_times_span():
    vary = {"a": [0, 2], "b": [1, 11], "c": [0, 1], "d": {"dist": "normal", "mean": 0, "sd": 1}}
    found = table(lambda a, b, c, d: 3 * a - b + 0 * c + d, vary, method="morris", samples=20)
    span = 2 * 1.150349380376  # from the 12.5% to the 87.5% point of a normal input
    np.testing.assert_allclose(found.mu[:3], [6, -10, 0], atol=1e-12)
    np.testing.assert_allclose(found.sigma[:3], 0, atol=1e-12)
    assert found.mu_star[3] == pytest.approx(1.5 * (span / 2 + 0.318639363964))


@pytest.mark.parametrize("method", ["sobol", "efast", "morris"])
def test_seed_zero_is_reproducible_and_leaves_the_global_generator_alone(method):
    before = np.random.get_state()
    first, second = (table(ishigami, CIRCLE, method=method, samples=64, seed=0) for _ in range(2))
    assert first.equals(second)
    assert np.array_equal(before[1], np.random.get_state()[1]) and before[2] == np.random.get_state()[2]


@pytest.mark.parametrize("scale", [1e-200, 1e200])
@pytest.mark.parametrize("method", ["sobol", "efast"])
def test_indices_do_not_depend_on_units(method, scale):
    plain = table(ishigami, CIRCLE, method=method, samples=64)
    scaled = table(lambda **x: scale * ishigami(**x), CIRCLE, method=method, samples=64)
    np.testing.assert_allclose(scaled[["S1", "ST"]], plain[["S1", "ST"]], atol=1e-9)


def failing(every):
    def function(**x):
        y = ishigami(**x)
        y[3::every] = np.nan
        return y

    return function


def test_a_few_failures_cost_whole_blocks_and_never_give_zeros():
    result = analysed(failing(1000), CIRCLE, method="sobol", samples=8192)
    assert "41 of 40,960 samples failed, which spoils 41 of 8,192 blocks" in result.notes[0]
    np.testing.assert_allclose(result.tables["sobol"][["S1", "ST"]].T, ISHIGAMI, atol=0.02)
    assert (table(failing(1000), CIRCLE, method="morris", samples=100).n == 99).all()


@pytest.mark.parametrize(("method", "every"), [("sobol", 20), ("morris", 8), ("efast", 10**6)])
def test_failures_that_cannot_be_left_out_are_refused_with_their_count(method, every):
    result = analysed(failing(every), CIRCLE, method=method, samples=64)
    assert "samples failed" in result.refusal
    assert result.tables[method].iloc[:, 2:6].isna().all().all()


@pytest.mark.parametrize("method", ["sobol", "efast", "morris"])
def test_a_constant_output_has_no_indices(method):
    result = analysed(lambda a, b, c: 0 * a + 2, CIRCLE, method=method, samples=64)
    assert "constant" in result.notes[0]
    assert result.tables[method].iloc[:, 2:6].isna().all().all()


@pytest.mark.parametrize("second_order", [False, True])
def test_sobol_indices_and_intervals_are_those_of_salib(second_order):
    from SALib.analyze.sobol import analyze

    design = make_design(
        DesignOptions(method="sobol", samples=256, second_order=second_order),
        resolve_vary(MODEL, UNIT),
        MODEL,
    )
    x = design.columns(0, design.size)
    outputs = {"g": 1e9 + 1e7 * g_function(**x), "product": x["a"] * x["b"] ** 3}
    tables = sobol_indices(outputs.get, list(x), list(outputs), AnalysisOptions(), second_order).tables
    for name, y in outputs.items():
        problem = {"num_vars": 4, "names": list(x)}
        truth = analyze(problem, y, second_order, seed=generator(None, "sobol"))
        for key in ("S1", "S1_conf", "ST", "ST_conf"):
            np.testing.assert_allclose(
                tables["sobol"].set_index("output").loc[name, key], truth[key], atol=1e-10
            )
        for key in ("S2", "S2_conf") if second_order else ():
            found = tables["sobol_pairs"].set_index("output").loc[name, key]
            np.testing.assert_allclose(found, truth[key][np.triu_indices(4, 1)], atol=1e-10)


def test_intervals_pooled_from_batches_are_those_of_one_bootstrap(monkeypatch):
    whole = table(ishigami, CIRCLE, method="sobol", samples=512)
    monkeypatch.setattr("sweep_engine.sensitivity.sobol._DRAWN_AT_ONCE", 5000)
    monkeypatch.setattr("sweep_engine.sensitivity.sobol._TERMS_AT_ONCE", 7000)
    pooled = table(ishigami, CIRCLE, method="sobol", samples=512)
    ratios = (pooled[["S1_conf", "ST_conf"]] / whole[["S1_conf", "ST_conf"]]).to_numpy()
    assert ratios.mean() == pytest.approx(1, abs=0.15)  # each ratio alone has a standard error of 0.1
