import numpy as np

import sweep_engine as se
from sweep_engine.backends.lanes import compiler
from sweep_engine.backends.lanes.cache import source_digest


def test_a_change_or_a_move_of_any_source_file_changes_the_key(tmp_path):
    file = tmp_path / "a_new_folder" / "rule.py"
    file.parent.mkdir()
    seen = [source_digest(tmp_path)]
    for text in ("order = 5\n", "order = 8\n"):
        file.write_text(text)
        seen.append(source_digest(tmp_path))
    file.rename(tmp_path / "rule.py")
    seen.append(source_digest(tmp_path))
    assert len(set(seen)) == 4
    assert source_digest(tmp_path) == seen[-1]


def test_new_values_tolerances_and_sizes_compile_nothing(monkeypatch):
    monkeypatch.setenv("SWEEP_ENGINE_CACHE", "off")
    compiled = []
    original = compiler.compile_lanes
    monkeypatch.setattr(compiler, "compile_lanes", lambda *args: compiled.append(args) or original(*args))
    model = se.Model(equations="x' = k*x*(1 - x/17.25)", parameters={"k": 1}, initial={"x": 1})
    for count, rtol, t_end in [(1, 1e-6, 2), (40, 1e-4, 3), (7, 1e-7, 1)]:
        changed = model.with_values({"x(0)": t_end})
        se.evaluate(changed, {"k": np.linspace(1, 2, count)}, "max(x)", t_end=t_end, rtol=rtol)
    assert len(compiled) == 1
