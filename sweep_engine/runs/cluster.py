"""Chunks on Dask workers. Each worker is sent the whole study once, and writes its own parts."""

import contextlib
import functools
import itertools
import logging
import pickle
import re
import sys
import sysconfig
import threading
import uuid
import warnings
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from sweep_engine.backends import Backend, available_cores, gpus
from sweep_engine.errors import SweepError, SweepWarning, import_extra, located
from sweep_engine.runs.job import Job
from sweep_engine.store.folder import open_folder
from sweep_engine.store.parts import Receipt
from sweep_engine.store.record import check_landmarks, read_record
from sweep_engine.study.study import Study, plan_study

_MOST_LOCAL_WORKERS = 512
_MOST_SUBMITTED = 8192  # a scheduler slows down under a million tasks
_KEPT_JOBS = 4
_FORMS = "Give a scheduler's address such as tcp://10.0.0.5:8786, or local:N for N processes here."
_AGAIN = "and run the same command again: finished chunks are kept."
_SECONDS_BETWEEN_LOOKS = 5.0
_QUEUED_A_WORKER = 4  # tasks, so that none waits for the next to be submitted

_jobs: dict[str, Job] = {}
_unpacking = threading.Lock()


def _self_contained(job: Job) -> Study:
    """The study with the rows of its table in place of a path."""
    study = job.study
    design = job.plan.design
    if study.design.method != "table":
        return study
    import pandas as pd

    rows = np.arange(design.size)
    table = {name: make(rows) for name, make in design.makers.items() if name not in study.vary}
    return study.with_design(table=pd.DataFrame(table))


def _own_modules() -> list[ModuleType]:
    """The imported Python files that belong to no installed package, such as those beside a model."""
    library = (sysconfig.get_path("stdlib"), sysconfig.get_path("platstdlib"))
    found = []
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if type(module) is ModuleType else None
        if not isinstance(file, str) or module.__name__ != name or name.partition(".")[0] == "sweep_engine":
            continue
        is_installed = file.startswith(library) or re.search("(site|dist)-packages", file)
        if file.endswith(".py") and not is_installed:
            found.append(module)
    return found


def _pack(job: Job) -> bytes:
    import cloudpickle

    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [x for x in _own_modules() if x.__name__ not in registered] if job.study.model.function else []
    contents = (_self_contained(job), job.record, str(job.folder.location))
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(contents))
    except (pickle.PicklingError, TypeError) as error:
        raise SweepError(
            f"the Python model cannot be sent to the workers ({error}). Keep open files and locks out of "
            "what its function refers to, or use --shard."
        ) from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _worker_backend(name: str, device: str) -> Backend:
    from distributed import get_worker

    if device == "gpu":
        gpus.keep_to_the_first()
    worker = get_worker()
    with located(f"worker {worker.address}"):
        return Backend(name=name, device=device, threads=worker.state.nthreads)


def _unpack(parcel: bytes, backend: Backend) -> Job:
    study, record, location = pickle.loads(parcel)
    folder = open_folder(location)
    if (read_record(folder) or {}).get("id") != record["id"]:
        raise SweepError(
            f"a worker cannot see the run in {location}. Use a folder that has the same path on every node, "
            "or a URL such as s3://bucket/run."
        )
    with located("on a worker"):
        plan = plan_study(study)
        check_landmarks(record, plan.design)
    return Job(study=study, plan=plan, record=record, folder=folder, backend=backend)


def _compute(chunk: int, parcel: bytes, *, token: str, name: str, device: str) -> Receipt:
    with _unpacking:
        if token not in _jobs:
            _jobs[token] = _unpack(parcel, _worker_backend(name, device))
            if len(_jobs) > _KEPT_JOBS:
                del _jobs[next(iter(_jobs))]
        job = _jobs[token]
    return job.complete(chunk)


def _reporting(function: Any, *arguments: Any, **options: Any) -> Any:
    """A user's mistake goes back as a result, or each worker would log it with a traceback."""
    try:
        return function(*arguments, **options)
    except SweepError as error:
        return error


def _result(future: Any) -> Any:
    from distributed import KilledWorker

    try:
        result = future.result()
    except KilledWorker:
        raise SweepError(
            f"one chunk was on several workers as they died. See their logs, give them more memory, {_AGAIN}"
        ) from None
    if isinstance(result, SweepError):
        raise result
    return result


@dataclass(frozen=True, kw_only=True)
class Pool:
    client: Any
    workers: int  # chunks that can be solved at once
    backend: str
    device: str

    def execute(self, job: Job, chunks: Sequence[int]) -> Generator[Receipt, None, None]:
        from distributed import as_completed

        if not chunks:
            return
        token = uuid.uuid4().hex
        waiting = iter(chunks)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # A task, not scattered data: the scheduler can make it again if the workers that hold it die.
            parcel = self.client.submit(bytes, _pack(job), key=f"study-{token}")
        task = functools.partial(_reporting, _compute, token=token, name=self.backend, device=self.device)
        flying = set()
        ended = as_completed(loop=self.client.loop)

        def submit(count: int) -> None:
            if more := list(itertools.islice(waiting, count)):
                keys = [(f"chunk-{token}", chunk) for chunk in more]
                futures = self.client.map(task, more, [parcel] * len(more), key=keys)
                flying.update(futures)
                ended.update(futures)

        try:
            submit(max(_MOST_SUBMITTED, _QUEUED_A_WORKER * self.workers))
            for batch in ended.batches():
                flying.difference_update(batch)
                yield from map(_result, batch)
                submit(len(batch))
        finally:
            for future in (*flying, parcel):
                future.release()


def _local_cluster(count: str, threads: int | None, device: str) -> Any:
    from distributed import LocalCluster

    if not re.fullmatch("[0-9]{1,9}", count) or not 1 <= int(count) <= _MOST_LOCAL_WORKERS:
        raise SweepError(f"local:N takes from 1 to {_MOST_LOCAL_WORKERS} workers, but found '{count}'.")
    if device == "gpu":
        raise SweepError("one process uses every GPU of this machine. Leave out --cluster local:N.")
    try:
        return LocalCluster(
            n_workers=int(count),
            threads_per_worker=max(1, (threads or available_cores()) // int(count)),
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        )
    except RuntimeError as error:
        raise SweepError(
            f"the local workers did not start ({error}). A script must call run under "
            '`if __name__ == "__main__":`.'
        ) from None


def _close(client: Any) -> None:
    """A client that has lost its scheduler logs tracebacks as it closes."""
    log = logging.getLogger("distributed.client")
    before = log.disabled
    log.disabled = True
    try:
        client.close()
    finally:
        log.disabled = before


def _client(cluster: Any, threads: int | None, device: str, stack: contextlib.ExitStack) -> Any:
    distributed = import_extra("distributed", "cluster")
    if isinstance(cluster, distributed.Client):
        if cluster.status != "running":
            raise SweepError(f"the Dask client is {cluster.status}. Make a new one.")
        return cluster
    if isinstance(cluster, str):
        cluster = cluster.strip()
        if cluster.lower().startswith("local:"):
            cluster = stack.enter_context(_local_cluster(cluster[len("local:") :], threads, device))
        elif not re.fullmatch(r"\w+://\S+|\S+:[0-9]{1,5}", cluster):
            raise SweepError(f"the cluster is '{cluster[:60]}'. {_FORMS}")
    elif not hasattr(cluster, "scheduler_address"):
        raise SweepError(f"the cluster is {repr(cluster)[:60]}. {_FORMS} A Dask Client serves too.")
    try:
        client = distributed.Client(cluster, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise SweepError(f"cannot reach a Dask scheduler at {cluster} ({error}). {_FORMS}") from None
    stack.callback(_close, client)
    return client


@contextlib.contextmanager
def _watching_memory(client: Any) -> Iterator[None]:
    """Warns once if Dask pauses a worker: it does so in silence, and until memory is freed."""
    ended = threading.Event()

    def watch() -> None:
        with contextlib.suppress(Exception):  # a lost scheduler is reported by the run itself
            while not ended.wait(_SECONDS_BETWEEN_LOOKS):
                workers = client.scheduler_info(n_workers=-1)["workers"].values()
                if paused := sum(worker.get("status") == "paused" for worker in workers):
                    warnings.warn(
                        f"Dask has paused {paused} of {len(workers)} workers for lack of memory, and their "
                        "chunks wait. Raise the workers' memory limit, or give each fewer threads.",
                        SweepWarning,
                        stacklevel=1,
                    )
                    return

    threading.Thread(target=watch, name="memory of workers", daemon=True).start()
    try:
        yield
    finally:
        ended.set()


@contextlib.contextmanager
def connect(cluster: Any, here: Backend, device: str) -> Iterator[Pool]:
    """Asks one worker for its device first. Closes what it starts, and leaves a caller's client open."""
    with contextlib.ExitStack() as stack:
        client = _client(cluster, here.threads, device, stack)
        from distributed.client import ClosedClientError
        from distributed.comm import CommClosedError

        stack.enter_context(_watching_memory(client))
        try:
            if not client.nthreads():
                warnings.warn("the cluster has no workers yet; waiting for one.", SweepWarning, stacklevel=4)
            _result(client.submit(_reporting, _worker_backend, here.name, device, pure=False))
            workers = max(1, sum(client.nthreads().values()))
            yield Pool(client=client, workers=workers, backend=here.name, device=device)
        except (CancelledError, ClosedClientError, CommClosedError):
            raise SweepError(
                f"the Dask scheduler went away or dropped the work. Check it, {_AGAIN}"
            ) from None
