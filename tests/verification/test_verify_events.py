"""`verify` on stored runs with events. A wrong run holds the values of a solve that ignored them."""

import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sweep_engine as se
from sweep_engine.store import parts

# With gap = 0 the two events chatter once x reaches 1.
STUDY = {
    "model": {
        "equations": "x' = r*(1 - 2*on)",
        "parameters": {"r": 1, "on": 0, "gap": 0.9},
        "initial": {"x": 0},
        "events": [{"when": "x > 1", "set": {"on": 1}}, {"when": "x < 1 - gap", "set": {"on": 0}}],
    },
    "vary": {"r": [0.6, 0.9]},
    "design": {"samples": 3},
    "analysis": {"prcc": False},
    "solve": {"t_end": 2},
    "outputs": {"end": "final(x)"},
    "scenarios": {"plain": {}, "slow": {"r": "r/2"}, "tight": {"gap": 0}},
}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return se.run(STUDY, tmp_path_factory.mktemp("events") / "run", analysis=False, report=False).folder


def doctored(original, tmp_path, change):
    folder = shutil.copytree(original, tmp_path / "run")
    path = folder / parts.part_name("samples", 0)
    table = pq.read_table(path).replace_schema_metadata()
    for name, column in change(table).items():
        table = table.set_column(table.column_names.index(name), name, column)
    path.write_bytes(parts.encode(table, parts.verify(path.read_bytes())))
    return folder


def test_each_scenario_agrees_and_endless_events_are_confirmed(original):
    assert set(pq.read_table(original / parts.part_name("samples", 0))["status[tight]"].to_pylist()) == {
        "endless_events"
    }
    result = se.verify(original)
    assert result.agrees
    assert {x["output"]: x["checked"] for x in result.outputs} == {
        "end[plain]": 3,
        "end[slow]": 3,
        "end[tight]": 3,
    }


def test_values_that_ignore_an_event_are_caught(original, tmp_path):
    result = se.verify(
        doctored(original, tmp_path, lambda x: {"end[plain]": pa.array(2 * x["r"].to_numpy())})
    )
    assert [(x["sample"], x["output"]) for x in result.disagreements] == [(k, "end[plain]") for k in range(3)]
    for found in result.disagreements:
        assert found["check"] == pytest.approx(2 - found["stored"])


def test_events_that_are_wrongly_called_endless_are_caught(original, tmp_path):
    def give_up(table):
        return {"end[plain]": table["end[tight]"], "status[plain]": table["status[tight]"]}

    result = se.verify(doctored(original, tmp_path, give_up))
    assert [(x["output"], x["stored"]) for x in result.disagreements] == [("end[plain]", None)] * 3
