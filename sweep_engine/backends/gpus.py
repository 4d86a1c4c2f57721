"""Which of the visible GPUs this process takes."""

from typing import TypeVar

Device = TypeVar("Device")

_most: int | None = None


def keep_to_the_first() -> None:
    """For a Dask worker: dask-cuda shows each of them every GPU, its own first."""
    global _most
    import jax

    _most = 1
    jax.config.update("jax_cuda_visible_devices", "0")


def usable(devices: list[Device]) -> list[Device]:
    return devices[:_most]
