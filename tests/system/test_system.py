import dataclasses
import pickle

import sweep_engine as se
from sweep_engine.expressions.algebra import ONE
from sweep_engine.system import System

MODEL = se.Model(
    equations="x' = k*rain(t) - x",
    parameters={"k": 1},
    initial={"x": 1},
    order=0.9,
    series={"rain": {"times": [0, 1], "values": [1, 2]}},
    events=[{"at": 1, "set": {"x": 0}}],
)


def test_every_field_but_the_name_is_in_the_key():
    system = MODEL.system
    for field in dataclasses.fields(System):
        changed = dataclasses.replace(system, **{field.name: "something else"})
        assert (changed.key == system.key) == (field.name == "name"), field.name


def test_features_follow_from_the_fields():
    assert MODEL.system.features == ("orders", "events", "series", "time")
    assert se.load_model("sir").system.features == ()


def test_a_changed_system_survives_pickling():
    changed = MODEL.system.carrying({"dose": ONE})
    copy = pickle.loads(pickle.dumps(changed))
    assert (copy.states, copy.carried, copy.key) == (("x", "dose"), ("dose",), changed.key)
    assert copy.key != MODEL.system.key
