"""Sharing the engines out over a Dask cluster.

Workers read the tables and leave their results in a scratch folder, so both have to be on a file
system that all machines see under the same paths.
"""

import contextlib
import dataclasses
import itertools
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from gaspath import _core
from gaspath.fleet import spill
from gaspath.fleet.progress import Advance
from gaspath.fleet.runner import Job, Share, estimate_share

# More shares than threads even out the load, and lose less work with a worker.
_SHARES_A_THREAD = 4
# An adaptive cluster has no workers until it has tasks, and grows with their number.
_THREADS_EXPECTED = 8
_SECONDS_TO_WAIT_FOR_A_WORKER = 60

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


@contextlib.contextmanager
def _client(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise ValueError("a scheduler needs Dask: pip install 'gaspath[dask]'") from None
    try:
        client = distributed.Client(address, set_as_default=False)
    except OSError as error:
        raise ValueError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            yield client
        except (distributed.KilledWorker, distributed.client.FutureCancelledError) as error:
            raise OSError(f"the Dask cluster gave up: {error}") from None


def _threads(client: Any) -> int:
    return sum(client.nthreads().values()) or _THREADS_EXPECTED


def _await_worker(client: Any, address: str) -> None:
    """To be called once there are tasks."""
    try:
        client.wait_for_workers(1, _SECONDS_TO_WAIT_FOR_A_WORKER)
    except TimeoutError:
        raise ValueError(
            f"the Dask scheduler at {address} has no workers, {_SECONDS_TO_WAIT_FOR_A_WORKER} s "
            "after it was given work; start one first"
        ) from None


def map_on_cluster(
    address: str, work: Callable[[Task], Outcome], tasks: Iterable[Task]
) -> Iterator[Outcome]:
    """The outcomes in order. Only as many tasks are made at a time as keep the workers busy."""
    with _client(address) as client:
        import cloudpickle

        futures = (
            client.submit(_call, _core.__version__, cloudpickle.dumps((work, task)), pure=False)
            for task in tasks
        )
        under_way = deque(itertools.islice(futures, 1 + _threads(client)))
        if under_way:
            _await_worker(client, address)
        while under_way:
            outcome = under_way.popleft().result()
            room = 1 + _threads(client) - len(under_way)
            under_way.extend(itertools.islice(futures, max(room, 0)))
            yield outcome


def _call(version: str, pickled: bytes) -> Any:
    import cloudpickle

    _check_version(version)
    work, task = cloudpickle.loads(pickled)
    return work(task)


def _check_version(version: str) -> None:
    if version != _core.__version__:
        raise ValueError(f"a Dask worker has gaspath {_core.__version__}, not {version}")


def estimate_on_cluster(
    address: str, job: Job, whole: Share, folder: Path, advance: Advance
) -> list[Path]:
    """Updates `whole` as `estimate_share` would; gives the folders of results, dealt by row."""
    with _client(address) as client:
        import cloudpickle
        import distributed

        light = dataclasses.replace(job, first_pass=job.first_pass.without_rows())
        (folder / "job").write_bytes(cloudpickle.dumps(light))
        shares = _divide(job.first_pass.counts, _SHARES_A_THREAD * _threads(client))
        tasks = [
            client.submit(_work, folder, _core.__version__, share, pure=False) for share in shares
        ]
        _await_worker(client, address)
        folders = []
        for task in distributed.as_completed(tasks, loop=client.loop):
            results, share = task.result()
            folders.append(results)
            whole.failures |= share.failures
            whole.records += share.records
            advance(int(job.first_pass.counts[share.engines].sum()))
            task.release()
    return folders


def _divide(counts: np.ndarray, parts: int) -> list[Share]:
    """Runs of engines with about equal rows. Engines that start in one file stay together."""
    part_of = (np.cumsum(counts) - counts) * parts // (counts.sum() + 1)
    return [Share(part_of == part, has_strays=part == 0) for part in np.unique(part_of)]


def _work(folder: Path, version: str, share: Share) -> tuple[Path, Share]:
    import cloudpickle

    _check_version(version)
    if not (folder / "job").exists():
        raise ValueError(f"a Dask worker cannot see {folder}; write to a shared file system")
    job = cloudpickle.loads((folder / "job").read_bytes())
    share = dataclasses.replace(share, failures={}, records=[])
    # Each attempt has a folder of its own, so what a killed worker left is never read.
    attempt = Path(tempfile.mkdtemp(dir=folder))
    attempt.chmod(folder.stat().st_mode)
    results = estimate_share(job, share, attempt, lambda _: None, threads=1)
    spill.deal_by_row(results, attempt / "outputs")
    return attempt / "outputs", share
