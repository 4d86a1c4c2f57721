"""The GPU path, as far as it goes with no GPU: kernels lowered for CUDA, and virtual CPU devices."""

import dataclasses
import json
import re

import jax
import numpy as np
import pytest
from runs.studies import CUBIC, GROWTH, LOGISTIC, assert_same, solve, started, write_study

import sweep_engine as se
from sweep_engine.backends import Backend
from sweep_engine.backends.xla import XlaKernel
from sweep_engine.runs import devices

SIS = {
    "equations": "S' = 1 - S - k*S*I\nI' = k*S*I - 2*I",
    "parameters": {"k": 1},
    "initial": {"S": 1, "I": 0.1},
    "infected": ["I"],
}
FRACTIONAL = {**LOGISTIC, "order": 0.8}
EVERY_REDUCTION = ["final(y)", "max(y)", "min(y)", "mean(y)", "integral(y)", "time_of_max(y)", "at(y, 0.5)"]
KERNELS = {
    "tsit5": (LOGISTIC, EVERY_REDUCTION, {"method": "tsit5", "save": 3}),
    "dop853": (LOGISTIC, ["final(y)"], {"rtol": 1e-10}),
    "rosenbrock": (SIS, ["max(I)"], {"method": "rosenbrock"}),
    "sensitivity": (LOGISTIC, ["sensitivity(final(y), k)"], {"method": "tsit5"}),
    "gl": (FRACTIONAL, ["max(y)"], {"method": "gl", "step": 0.005, "memory": "direct"}),
    "pece": (FRACTIONAL, ["final(y)"], {"method": "pece", "step": 0.01, "save": 3}),
    "trapezoid": (FRACTIONAL, ["final(y)"], {"method": "trapezoid", "step": 0.01}),
    "diffrax": (LOGISTIC, ["final(y)"], {"method": "diffrax:Dopri5", "save": 3}),
    "implicit diffrax": (LOGISTIC, ["final(y)"], {"method": "diffrax:Kvaerno3"}),
    "R0": (SIS, ["R0", "elasticity(k)", "threshold(k, 1, 5)"], {}),
    "equilibria": (SIS, ["equilibrium(I)", "alpha_star(S, I)", "stable_count()"], {}),
    "bifurcations": (CUBIC, ["fold(p, -9, 9)"], {}),
}


def host_calls(kernel, platform="cuda"):
    """What the CUDA program hands to anything but CUDA's own libraries."""
    text = kernel.lower(platform)
    assert "f64" in text and "xf32" not in text
    calls = re.findall(r"custom_call @([\w.]+)|stablehlo\.(infeed|outfeed|send|recv)\b", text)
    return {name for name in map("".join, calls) if not name.startswith(("cusolver", "cublas", "cu_"))}


@pytest.mark.parametrize("kind", KERNELS)
@pytest.mark.slow
def test_every_kernel_lowers_for_cuda_with_no_call_to_the_host(kind, monkeypatch):
    (model, outputs, options), programs, compiled = KERNELS[kind], {}, Backend.kernel

    def noting(backend, program):
        programs[repr(program.key)] = program
        return compiled(backend, program)

    monkeypatch.setattr(Backend, "kernel", noting)
    table = se.evaluate(model, {"k": [3.0, 4.0]}, outputs, t_end=1, **options)
    assert set(table["status"]) == {"ok"} and programs
    for program in programs.values():
        assert host_calls(XlaKernel(program.build(), program.inputs, program.shared, "cpu")) == set()


def test_a_call_to_the_host_would_be_noticed():
    def on_host(x):
        return {"y": jax.pure_callback(np.sin, x, x, vmap_method="expand_dims")}

    kernel = XlaKernel(on_host, 1, 0, "cpu")
    assert host_calls(kernel, "cpu")
    with pytest.raises(ValueError, match="lowering platform cuda"):
        host_calls(kernel)


TWO_DEVICES = """
import collections, json, sys
import jax
import sweep_engine as se
from sweep_engine.backends import xla

cpus, put, used = xla.find_devices("cpu"), jax.device_put, collections.Counter()
xla.find_devices = lambda kind: cpus
jax.device_put = lambda x, device: used.update([device.id]) or put(x, device)
run = se.run(sys.argv[1], sys.argv[2], device="gpu", threads=1, chunk_size=75, analysis=False)
print(json.dumps([used, run.backend, se.devices().to_dict("records")[1]["count"]]))
"""


def test_chunks_are_shared_between_two_devices(tmp_path):
    study = write_study(tmp_path, GROWTH | {"solve": GROWTH["solve"] | {"method": "tsit5"}})
    env = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    with started(study, tmp_path / "two", python=("-c", TWO_DEVICES), env=env) as process:
        printed, said = process.communicate(timeout=240)
    assert process.returncode == 0, said
    assert json.loads(printed) == [{"0": 2, "1": 2}, "xla", 2]
    two, one = se.open_run(tmp_path / "two"), solve(study, tmp_path / "one")
    assert_same(two.samples[["sample", "k", "c", "status"]], one.samples[["sample", "k", "c", "status"]])
    np.testing.assert_allclose(two.column("end"), one.column("end"), rtol=1e-9)


def test_a_missing_gpu_is_an_error_and_never_a_fall_back(tmp_path):
    command = ("run", write_study(tmp_path, GROWTH), "--out", tmp_path / "run", "--device", "gpu")
    with started(*command, env={"JAX_PLATFORMS": "cpu"}) as process:
        said = process.communicate(timeout=120)[1]
    assert process.returncode == 2 and "no GPU" in said and "Traceback" not in said
    assert not (tmp_path / "run").exists()


def test_the_check_of_devices_passes_and_can_fail(sweep, monkeypatch):
    monkeypatch.setitem(devices._SAMPLES, "cpu", 64)
    assert re.search(r"cpu .* lanes", sweep("devices").out)
    result = sweep("devices", "--check", "--json")
    assert result.code == 0 and result.json["versions"]["jax"] == jax.__version__
    assert {row["problem"] for row in result.json["checks"] if row["passed"]} == {
        "R0",
        "ODE",
        "stiff ODE",
        "Caputo",
    }
    wrong = dataclasses.replace(devices._problems()["R0"], exact=lambda k: 3 * k / np.float32(0.7))
    monkeypatch.setattr(devices, "_problems", lambda: {"R0": wrong})
    failed = sweep("devices", "--check")
    assert failed.code == 1 and "False" in failed.out and "A check failed" in failed.err
