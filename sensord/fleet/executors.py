"""Where `sensord analyze` does its work: in local processes, or on a Dask cluster."""

import contextlib
import gc
import multiprocessing
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor

from sensord.errors import SensordError, UsageError
from sensord.processes import forking
from sensord.processes.child import keep_freed_memory
from sensord.settings.budget import Budget, cluster_task_links
from sensord.settings.cores import usable_cores
from sensord.settings.model import Settings

_CONNECT_SECONDS, _WORKER_SECONDS = 10, 60
_CRASHED = "a worker crashed on the archives; check their source, and lower --memory if it ran out"


@contextlib.contextmanager
def local(settings: Settings) -> Iterator[tuple[Executor, int]]:
    """Yields the executor and the most links for one task. Archives may be anyone's, and a bad
    blob can crash its reader, so even one worker is a process of its own."""
    workers = settings.workers or min(usable_cores(), 4)
    pool = ProcessPoolExecutor(
        workers,
        multiprocessing.get_context("fork" if forking.is_safe() else "spawn"),
        keep_freed_memory,
    )
    gc.freeze()  # A collection in a forked worker would copy the pages that it shares.
    try:
        pool.submit(int)  # They all fork now, before fsspec can start a thread.
        yield pool, Budget(settings.memory).links // workers
    except BrokenExecutor:
        raise SensordError(_CRASHED) from None
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def dask(address: str, settings: Settings) -> Iterator[tuple[Executor, int]]:
    try:
        import distributed
    except ImportError:
        raise UsageError('--scheduler needs the cluster extra: pip install ".[cluster]"') from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise SensordError(f"no Dask scheduler answers at {address}; check --scheduler") from None
    with client:
        try:
            client.wait_for_workers(1, _WORKER_SECONDS)
        except TimeoutError:
            raise SensordError(f"{address} has no worker; start `dask worker {address}`") from None
        workers = client.scheduler_info(n_workers=-1)["workers"].values()
        links = [
            cluster_task_links(w["memory_limit"] or settings.memory, w["nthreads"]) for w in workers
        ]
        try:
            yield client.get_executor(pure=False), min(links)
        except distributed.KilledWorker:
            raise SensordError(_CRASHED) from None
        except ModuleNotFoundError:
            raise SensordError("the workers lack sensord; install this version on each") from None
