import json
import os
import tempfile
from types import SimpleNamespace

import pytest
from hypothesis import settings

# Each core has a worker. The idle threads of BLAS spin, and can slow the other worker tenfold.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# XLA's optimiser would take longer over each kernel than the tests spend in it.
# The test of two devices sets flags of its own, in its own process, and so runs xla as users do.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


def pytest_configure(config):
    """A kernel cache that starts empty, shared by the workers and child processes of this test run."""
    if "SWEEP_ENGINE_CACHE" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="sweep-kernels-")
        config.add_cleanup(folder.cleanup)
        os.environ["SWEEP_ENGINE_CACHE"] = folder.name


@pytest.fixture(autouse=True)
def no_implicit_rank_promotion(monkeypatch):
    monkeypatch.setattr("sweep_engine.backends.tracing.RANK_PROMOTION", "raise")


@pytest.fixture(autouse=True)
def small_xla_batches(monkeypatch):
    """The xla backend pads a batch with copies, and most tests solve only a sample or two."""
    monkeypatch.setattr("sweep_engine.backends.xla._BATCH", {"cpu": 8, "gpu": 32768})


@pytest.fixture
def sweep(capsys, monkeypatch):
    """Runs a command in this process: `sweep("r0", "sir", "--json").json`."""
    from sweep_engine.cli import main

    monkeypatch.setattr("sweep_engine.cli.waiting.SECONDS", 600)  # so that no message depends on speed

    def call(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        parsed = json.loads(out) if "--json" in arguments and out else None
        return SimpleNamespace(code=stop.value.code or 0, out=out, err=err, json=parsed)

    return call
