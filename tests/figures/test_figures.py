"""Figures show the numbers that they were given, at any size."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.contour import ContourSet
from matplotlib.image import imread

import sweep_engine as se
from sweep_engine import plot
from sweep_engine.figures import style


def grid(xs, ys, function):
    x, y = (axis.ravel() for axis in np.meshgrid(xs, ys))
    return pd.DataFrame({"x": x, "y": y, "z": function(x, y)}).sample(frac=1, random_state=0)


def contours(ax):
    return [x.get_paths()[0].vertices for x in ax.collections if isinstance(x, ContourSet)]


def key(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    "name, shown",
    [
        ("alpha2", "α₂"),
        ("R0", "R₀"),
        ("Lambda", "Λ"),
        ("alpha_star", "α*"),
        ("betamax", "betamax"),
        ("$x$", r"\$x\$"),
    ],
)
def test_names_get_greek_letters_and_subscripts(name, shown):
    assert style.label(name) == shown


def test_a_time_series_draws_each_state_on_the_callers_axes():
    table = pd.DataFrame({"t": [0, 1, 2], "beta": [3, 4, 5], "_hidden": [1, 0, 1]})
    ax = plot.panels(1, 2)[1]
    assert plot.time_series(table, ax=ax) is ax
    assert [line.get_ydata().tolist() for line in ax.lines] == [[3, 4, 5], [1, 0, 1]]
    assert [name.strip("\u200b") for name in key(ax)] == ["β", "_hidden"]


def test_a_million_points_keep_their_spikes_and_gaps_in_a_small_file(tmp_path):
    y = np.random.default_rng(0).normal(size=1_000_003)
    y[[123_457, 700_001, 900_000]] = 50, -60, np.nan
    ax = plot.time_series(pd.DataFrame({"t": np.arange(len(y)), "y": y}))
    t, drawn = ax.lines[0].get_data()
    assert (t[np.nanargmax(drawn)], t[np.nanargmin(drawn)]) == (123_457, 700_001)
    assert t[np.isnan(drawn)].tolist() == [900_000] and (t[0], t[-1]) == (0, len(y) - 1)
    assert plot.save(ax, tmp_path / "line.svg").stat().st_size < 300_000


def test_a_million_samples_make_small_maps_scatters_and_histograms(tmp_path):
    table = grid(np.linspace(0, 1, 1000), np.linspace(0, 1, 1000), np.hypot)
    drawn = (
        plot.heat_map(table, "x", "y", "z", level=1),
        plot.scatter(table, "x", "z"),
        plot.histogram(table.z),
    )
    assert max(plot.save(ax, tmp_path / "figure.pdf").stat().st_size for ax in drawn) < 300_000


def test_curves_are_sorted_and_have_a_line_for_each_value():
    ax = plot.curves(grid(np.geomspace(1, 1e3, 9), [2, 3], np.multiply), "x", "z", by="y")
    assert key(ax) == ["2", "3"] and ax.get_xscale() == "log"
    np.testing.assert_allclose(ax.lines[1].get_ydata(), 3 * np.geomspace(1, 1e3, 9))


def test_many_curves_get_a_colour_bar():
    ax = plot.curves(grid([1, 2, 3], np.arange(500), np.add), "x", "z", by="y")
    assert len(ax.lines) == 40 and ax.lines[-1].get_ydata().tolist() == [500, 501, 502]
    assert ax.figure.axes[1].get_ylim() == (0, 499)


def test_a_map_puts_each_value_in_its_cell_and_finds_the_contour():
    xs, ys = np.linspace(0, 2, 41), np.linspace(0, 1, 31)
    table = grid(xs, ys, lambda x, y: np.where(x > 1.9, np.nan, x + 3 * y))
    ax = plot.heat_map(table, "x", "y", "z", level=1)
    cells = ax.collections[0].get_array()
    np.testing.assert_allclose(cells[:, :38], xs[:38] + 3 * ys[:, None])
    assert cells.mask[:, -1].all() and key(ax) == ["z = 1", "no value"]
    np.testing.assert_allclose(contours(ax)[0] @ [1, 3], 1)


SCATTERED = pd.DataFrame(np.random.default_rng(0).random((30, 3)), columns=["x", "y", "z"])
SQUARE = grid([0, 1], [0, 1], np.add)


@pytest.mark.parametrize(
    "draw, words",
    [
        (lambda: plot.heat_map(SCATTERED, "x", "y", "z"), "needs a grid"),
        (lambda: plot.heat_map(pd.concat([SQUARE, SQUARE.assign(z=7)]), "x", "y", "z"), "several values"),
        (lambda: plot.heat_map(SQUARE.assign(z=np.nan), "x", "y", "z"), "no finite value"),
        (lambda: plot.curves(SQUARE, "X", "z"), "Did you mean 'x'"),
        (lambda: plot.curves(SQUARE.assign(z="a"), "x", "z"), "other than numbers"),
        (lambda: plot.curves(SQUARE[:0], "x", "z"), "empty"),
        (lambda: plot.time_series([1, 2]), "needs a DataFrame"),
        (lambda: plot.time_series(pd.DataFrame({"sample": [0, 1], "t": 0, "S": 1})), "several samples"),
        (lambda: plot.save(plot.panels()[0], "figure.jpg"), "png, svg or pdf"),
        (lambda: plot.panels(0, 1), "whole number"),
        (lambda: plot.phase_portrait("sir", ["S", "S"]), "different states"),
        (lambda: plot.phase_portrait("sir", ["S", "i"]), "Did you mean 'I'"),
        (lambda: plot.phase_portrait("sir", starts=0), "count from 1"),
        (lambda: plot.phase_portrait("sir", starts={"S": [1], "I": [1, 2]}), "one length"),
        (lambda: plot.phase_portrait("sir", limits={"R": (0, 1)}), "not drawn"),
        (lambda: plot.phase_portrait("sir", limits={"S": (1, 0)}), "lower one first"),
        (lambda: plot.phase_portrait("sir", ["S", "I", "R"], ax=plot.panels()[0]), "3d"),
    ],
)
def test_what_cannot_be_drawn_is_refused(draw, words):
    with pytest.raises(se.SweepError, match=words):
        draw()


def test_a_png_has_the_pixels_that_savefig_gives(tmp_path):
    ours = imread(plot.save(plot.curves(SQUARE, "x", "z"), tmp_path / "ours.png"))
    plot.curves(SQUARE, "x", "z").figure.savefig(tmp_path / "theirs.png")
    assert ours.shape[1] == 700 and np.array_equal(ours, imread(tmp_path / "theirs.png"))


ALLEE = se.load_model("allee-predator-prey")


@pytest.mark.parametrize("order", [1, -1])
def test_nullclines_and_equilibria_lie_where_the_closed_forms_put_them(order):
    ax = plot.phase_portrait(ALLEE, ["x", "y"][::order], limits={"x": (0, 1.2), "y": (0, 1)}, starts=3)
    prey, predator = (points[:, ::order].T for points in contours(ax)[::order])
    x, y = prey
    np.testing.assert_allclose(y, (1 - x) * (x + 0.2) * (0.4 + x**2) / (0.5 * x), atol=1e-3)
    np.testing.assert_allclose(predator[0], 0.5**0.5, atol=1e-4)
    marks = {line.get_label(): line.get_xydata()[:, ::order] for line in ax.lines}
    np.testing.assert_allclose(marks["stable equilibrium"], [[0.70710678, 0.67632468]], atol=1e-8)
    np.testing.assert_allclose(marks["unstable equilibrium"], [[0, 0], [1, 0]], atol=1e-9)
    on_axes = [line.get_xydata()[:, ::order] for line in ax.lines if line.get_linestyle() in ("--", "-.")]
    assert [points.max(0).tolist() for points in on_axes][::order] == [[0, 1], [1.2, 0]]


def test_trajectories_of_a_closed_epidemic_keep_their_invariant_and_start_in_the_quadrant():
    model = se.load_model("sir")
    ax = plot.phase_portrait(model)
    assert len(ax.lines) == 12 and ax.get_ylim()[0] == 0
    for line in ax.lines:
        S, I = line.get_data()
        scale = (S[0] + I[0] + model.initial["R"]) * model.parameters["gamma"] / model.parameters["beta"]
        assert np.ptp(S + I - scale * np.log(S)) < 0.05 and I[-1] < I[0]


def test_a_trajectory_that_blows_up_is_reported_and_leaves_the_scale_alone():
    model = se.Model(equations="x' = x^2 - 1\ny' = -y", initial={"x": 0, "y": 1}, nonnegative=False)
    with pytest.warns(se.SweepWarning, match="1 of 2 trajectories end early"):
        ax = plot.phase_portrait(model, starts={"x": [0, 2]})
    assert ax.get_xlim()[1] < 3


def test_the_phase_command_writes_a_file_and_replaces_none(sweep, tmp_path):
    out = tmp_path / "space.svg"
    assert sweep("phase", "sir", "S", "I", "R", "--out", out, "--limits", "S=0:1e3", "--json").code == 0
    assert "<svg" in out.read_text()
    out.write_text("mine")
    for arguments, words in (
        (["--out", out], "--force"),
        (["--out", tmp_path / "a.gif"], "png, svg or pdf"),
        (["--out", tmp_path / "a.png", "--limits", "S=3"], "STATE=LOW:HIGH"),
        (["--out", tmp_path / "a.png", "--t-end", "0"], "above 0"),
    ):
        result = sweep("phase", "sir", *arguments)
        assert result.code == 2 and words in result.err
    assert out.read_text() == "mine" and list(tmp_path.iterdir()) == [out]


def test_new_axes_show_their_figure_in_a_notebook():
    ax = plot.histogram([1.0, 2.0, 4.0])
    for drawing in (ax, ax.figure):
        pixels = imread(io.BytesIO(drawing._repr_png_()))
        assert pixels.shape[1] == 700 and pixels.std() > 0.1


def test_mixed_times_text_and_lists_of_axes_are_refused(tmp_path):
    table = pd.DataFrame({"output": "y", "parameter": "a", "t": [1, 2], "prcc": 0.5, "p_value": 0.1})
    with pytest.raises(se.SweepError, match="Select one time"):
        plot.prcc_bars(table.assign(ci_low=0, ci_high=1))
    with pytest.raises(se.SweepError, match="holds text"):
        plot.scatter(table, "t", "output")
    with pytest.raises(se.SweepError, match="only numbers"):
        plot.histogram(table["output"])
    with pytest.raises(se.SweepError, match="Pass one axes"):
        plot.save(plot.panels(), tmp_path / "x.png")
