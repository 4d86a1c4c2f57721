"""`sweep bifurcate`, `sweep orbits` and `sweep regimes`, and what their figures show."""

import pandas as pd
import pytest
from dynamics.continuation.textbook import VACCINATION

import sweep_engine as se
from sweep_engine.figures.diagrams import bifurcation

ALLEE = ("allee-predator-prey", "beta", "-0.41", "-0.3")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_json_holds_the_points_and_writes_nothing(sweep, tmp_path):
    (point,) = sweep("bifurcate", *ALLEE, "--json").json["points"]
    assert (point["kind"], point["value"]) == ("hopf", pytest.approx(-0.400083191854, abs=1e-11))
    assert [point["frequency"], point["l1"], point["state"]["x"]] == pytest.approx(
        [0.12643848, -1.3944143, 0.5**0.5]
    )
    assert not list(tmp_path.iterdir())


def test_a_second_diagram_replaces_the_first_but_no_file_of_the_users(sweep, tmp_path):
    shown = sweep("bifurcate", *ALLEE, "--cycles", "--out", "d")
    assert "supercritical" in shown.out and (tmp_path / "d/diagram.png").read_bytes().startswith(b"\x89PNG")
    assert pd.read_parquet("d/cycles.parquet")["period"].iloc[-1] == pytest.approx(53.993089)
    (tmp_path / "d/diagram.pdf").write_text("mine")
    refused = sweep("bifurcate", *ALLEE, "--out", "d", "--figure-format", "pdf")
    assert refused.code == 2 and "diagram.pdf exists" in refused.err
    assert sweep("bifurcate", *ALLEE, "--out", "d", "--figure-format", "svg").code == 0
    names = {
        "bifurcate.json",
        "branches.parquet",
        "ends.parquet",
        "points.parquet",
        "diagram.svg",
        "diagram.pdf",
    }
    assert {path.name for path in (tmp_path / "d").iterdir()} == names
    assert (tmp_path / "d/diagram.pdf").read_text() == "mine"


def test_the_oscillations_of_a_caputo_model_are_labelled_as_simulated(sweep, tmp_path):
    options = ("--cycles", "--t-end", 100, "--step", 0.02, "--state", "I", "--figure-format", "svg")
    shown = sweep("bifurcate", "fractional-eco-epidemic", "alpha", 0.6, 0.9, *options, "--out", "d")
    assert pd.read_parquet("d/points.parquet")["value"][0] == pytest.approx(0.76415097, abs=1e-8)
    assert "simulation" in shown.err
    assert "simulated extremes" in (tmp_path / "d/diagram.svg").read_text()
    late = pd.read_parquet("d/simulated.parquet").query("state == 'I'").groupby("value")["level"]
    swing = late.max() - late.min()
    assert swing[:0.7].max() < 0.05 and swing[0.82:].min() > 1
    assert not (tmp_path / "d/cycles.parquet").exists()


def test_simulated_extremes_are_those_of_the_published_cycle(sweep):
    start = ("--set", "x(0)=0.7", "--set", "y(0)=0.23")
    rows = sweep("orbits", *ALLEE, *start, "--t-end", 12000, "--samples", 2, "--json", "--out", "o").json
    levels = {row["kind"]: row["level"] for row in rows if row["state"] == "x"}
    assert levels == pytest.approx({"min": 0.619671, "max": 0.805792, "final": 0.5**0.5}, abs=2e-6)
    assert len(pd.read_parquet("o/orbits.parquet")) == len(rows)


def test_regimes_gives_shares_and_writes_curves(sweep):
    shown = sweep("regimes", *ALLEE, "alpha", 0.4, 0.6, "--resolution", 11, "--json", "--out", "r")
    assert shown.json["regimes"] == pytest.approx({"origin | x, y": 10 / 11, "origin": 1 / 11})
    hopf = pd.read_parquet("r/curves.parquet")["beta"]
    assert [hopf.min(), hopf.max()] == pytest.approx([-0.400083191854] * 2, abs=1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [(("--state", "xx"), "Did you mean 'x'"), (("--at", 3), "outside"), (("--r0",), "infected")],
)
def test_mistakes_give_one_message(sweep, options, message):
    shown = sweep("bifurcate", *ALLEE, *options)
    assert shown.code == 2 and message in shown.err


def test_against_r0_the_backward_branch_is_dashed_and_both_points_are_labelled():
    ax = bifurcation(se.bifurcate(VACCINATION, "b", 1, 15), r0=True)
    labels = {text.get_text(): text.xy[0] for text in ax.texts}
    assert labels == pytest.approx({"LP": 0.8523948456, "BP": 1})
    endemic = [line for line in ax.lines if len(line.get_xdata()) > 2 and max(line.get_ydata()) > 0]
    spans = {line.get_linestyle(): (min(line.get_xdata()), max(line.get_xdata())) for line in endemic}
    assert spans["--"] == pytest.approx((0.8523948456, 1))
    assert spans["-"] == pytest.approx((0.8523948456, 15 / 10.0809792844))


def test_crowded_labels_never_overlap_each_other_or_the_axis():
    from sweep_engine.figures import diagrams, style

    ax = style.axes(None)
    ax.set(xlim=(0, 1), ylim=(-0.05, 1))
    crowd = [("cycle_fold", 0.5, 0.5 + 0.011 * k) for k in range(12)]
    diagrams.mark_points(ax, [*crowd, ("hopf", 0.5, 0.55), ("branch_point", 0.2, 0)])
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert {text.get_text() for text in ax.texts} == {"BP", "H", "LPC"}
    assert all(box.count_overlaps(boxes) == 1 and box.y0 > ax.bbox.y0 for box in boxes)
