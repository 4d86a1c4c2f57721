import gc
from types import SimpleNamespace

import numpy as np

import sweep_engine as se
from sweep_engine.backends.cache import code_digest, source_digest
from sweep_engine.backends.lanes import compiler, loading
from sweep_engine.backends.lanes.kernel import LanesKernel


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


def test_a_kernel_outlives_edits_to_the_parts_that_it_cannot_use(tmp_path):
    def digest_after(edited):
        package = tmp_path / edited.replace("/", "-")
        texts = {
            "solvers/a.py": "import sweep_engine.system.b",
            "system/b.py": "from sweep_engine import errors",
        }
        for name in ("solvers/a.py", "system/b.py", "errors.py", "backends/c.py", "cli/d.py"):
            (package / name).parent.mkdir(parents=True, exist_ok=True)
            (package / name).write_text(texts.get(name, "") + "\n# edited" * (name == edited))
        return code_digest("sweep_engine.solvers.kernel", package)

    unedited = digest_after("nothing")
    assert digest_after("cli/d.py") == unedited
    assert unedited not in map(digest_after, ("solvers/a.py", "system/b.py", "errors.py", "backends/c.py"))


def test_a_comment_in_a_model_compiles_nothing(monkeypatch):
    monkeypatch.setenv("SWEEP_ENGINE_CACHE", "off")
    compiled = []
    original = compiler.scalar_program
    monkeypatch.setattr(compiler, "scalar_program", lambda *args: compiled.append(args) or original(*args))
    counts = []
    for equations in ("x' = k - x/5.375", "# growth\nx'  =  k - x/5.375  # and loss"):
        model = se.Model(equations=equations, parameters={"k": 1}, initial={"x": 1})
        se.evaluate(model, None, ["final(x)", "equilibrium(x)"], t_end=1)
        counts.append(len(compiled))
    assert counts[1] == counts[0] > 0


def test_new_values_tolerances_and_sizes_compile_nothing(monkeypatch):
    monkeypatch.setenv("SWEEP_ENGINE_CACHE", "off")
    compiled = []
    original = compiler.scalar_program
    monkeypatch.setattr(compiler, "scalar_program", lambda *args: compiled.append(args) or original(*args))
    model = se.Model(equations="x' = k*x*(1 - x/17.25)", parameters={"k": 1}, initial={"x": 1})
    for count, rtol, t_end in [(1, 1e-6, 2), (40, 1e-4, 3), (7, 1e-7, 1)]:
        changed = model.with_values({"x(0)": t_end})
        se.evaluate(changed, {"k": np.linspace(1, 2, count)}, "max(x)", t_end=t_end, rtol=rtol)
    assert len(compiled) == 1


def test_a_kernel_is_optimised_only_once_that_would_pay_and_keeps_its_bits(monkeypatch, tmp_path):
    """The clock is a count of the samples that the looped binary has solved."""
    monkeypatch.setenv("SWEEP_ENGINE_CACHE", str(tmp_path))
    monkeypatch.setattr(compiler.Traced, "price", 500)
    rented = []
    optimised = []
    run = LanesKernel.__call__

    def counted(kernel, columns, count, threads):
        (rented if kernel.binary.price else optimised).append(count)
        return run(kernel, columns, count, threads)

    monkeypatch.setattr(LanesKernel, "__call__", counted)
    monkeypatch.setattr(loading, "time", SimpleNamespace(perf_counter=lambda: sum(rented)))
    model = se.Model(equations="x' = k*x*exp(-x/3.125) - x/7", parameters={"k": 1}, initial={"x": 1})
    k = np.linspace(1, 2, 1000)
    few, more = (se.evaluate(model, {"k": k[:n]}, "max(x)", t_end=9, threads=1) for n in (5, 300))
    assert sum(rented) == 305 and not optimised
    many, last = (se.evaluate(model, {"k": k[:n]}, "max(x)", t_end=9, threads=1) for n in (1000, 300))
    assert sum(rented) <= 305 + 32 and sum(rented + optimised) == 1605
    for table in (few, more, last):
        assert table["max(x)"].tolist() == many["max(x)"][: len(table)].tolist()
    assert last.equals(more)


def test_a_long_compilation_is_announced_once(monkeypatch, sweep, tmp_path):
    monkeypatch.setenv("SWEEP_ENGINE_CACHE", "off")
    monkeypatch.setattr("sweep_engine.backends.compiling.LONG_WAIT", 0.001)
    (path := tmp_path / "m.txt").write_text("x' = x*(1 - x/19.125)\nx(0) = 1")
    assert sweep("equilibria", path).err.count("compiling") == 1
    assert gc.isenabled()
