import math
import os
import subprocess
import sys

import pytest

from sweep_engine.backends.cores import quota

STARVED_THEN_FORKED = """
import multiprocessing, resource, sys
from sweep_engine.backends.lanes.kernel import pool

used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (2 << 30),) * 2)

def work():
    assert pool(64, 255 << 20).submit(abs, -1).result() == 1

work()
child = multiprocessing.get_context("fork").Process(target=work, daemon=True)
child.start()
child.join(30)
sys.exit(child.exitcode != 0)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_kernels_get_the_threads_that_can_be_had_and_so_does_a_forked_child():
    subprocess.run([sys.executable, "-c", STARVED_THEN_FORKED], check=True, timeout=60)


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/pod/job", {"pod/cpu.max": "200000 100000", "pod/job/cpu.max": "max 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        (
            "3:cpu,cpuacct:/hidden",
            {"cpu,cpuacct/cpu.cfs_quota_us": "50000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            0.5,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, math.inf),
        ("", {}, math.inf),
    ],
)
def test_the_quota_of_a_container(tmp_path, groups, files, cores):
    for name, text in {
        "proc/self/cgroup": groups,
        **{f"sys/fs/cgroup/{k}": x for k, x in files.items()},
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert quota(tmp_path) == cores


def test_a_platform_that_jax_cannot_start_is_named():
    command = [sys.executable, "-m", "sweep_engine", "simulate", "sir", "--t-end", "1", "--backend", "xla"]
    done = subprocess.run(
        command, env=os.environ | {"JAX_PLATFORMS": "nonsense"}, capture_output=True, text=True, check=False
    )
    assert done.returncode == 2 and "nonsense" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("words", "platforms"), [(["run"], "cpu"), (["run", "--device", "gpu"], "None"), (["submit"], "None")]
)
def test_a_command_on_the_cpu_keeps_jax_from_the_gpu(words, platforms):
    script = (
        "import atexit, os; from sweep_engine.cli import main\n"
        "atexit.register(lambda: print(os.environ.get('JAX_PLATFORMS'))); main()"
    )
    env = {name: x for name, x in os.environ.items() if name != "JAX_PLATFORMS"}
    done = subprocess.run(
        [sys.executable, "-c", script, *words, "--help"], env=env, capture_output=True, text=True, check=True
    )
    assert done.stdout.split()[-1] == platforms
