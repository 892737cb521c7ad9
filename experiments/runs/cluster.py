"""Carrying out runs on a Dask cluster."""

import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from typing import Any

from tqdm import tqdm

from assist_cvx.experiments.runs.execution import Finished, Outcome, execute_packed, packed
from assist_cvx.experiments.runs.plan import Run
from assist_cvx.extras import needing

_NEEDS = (
    "The scheduler and every worker need this release of assist-cvx installed, with distributed "
    "and any package that the experiment imports."
)
_POLL = 0.25
"""Seconds between looks at the cluster, while no run has ended."""


def on_cluster(runs: Sequence[Run], address: str) -> Finished:
    """Yield runs as they end on a Dask cluster, which reassigns the runs of a lost worker."""
    with needing("distributed", "a Dask scheduler"):
        from distributed import Client, KilledWorker

    with Client(address, set_as_default=False) as client:
        suspects = []
        for run, future in _as_they_end(client, runs, address):
            if future.status == "error" and isinstance(future.exception(), KilledWorker):
                suspects.append(run)
            else:
                yield run, _outcome(future, address)
        # Dask blames every run that was queued on a dying worker, so each runs again alone.
        for suspect in suspects:
            for run, future in _as_they_end(client, [suspect], address):
                yield run, _outcome(future, address)


def _as_they_end(client: Any, runs: Sequence[Run], address: str) -> Iterator[tuple[Run, Any]]:
    """Submit runs in order and yield their futures, with a word whenever no worker is there."""
    from distributed import as_completed

    pending = {
        client.submit(execute_packed, packed(run), pure=False, priority=-position): run
        for position, run in enumerate(runs)
    }
    ended, had_workers = as_completed(list(pending), loop=client.loop), True
    while pending:
        if ended.has_ready():
            future = next(ended)
            yield pending.pop(future), future
            continue
        has_workers = bool(client.scheduler_info().get("workers"))
        if had_workers and not has_workers:
            start = f"Waiting for one; `dask worker {address}` starts it."
            tqdm.write(f"The scheduler has no workers. {start} {_NEEDS}", file=sys.stderr)
        had_workers = has_workers
        time.sleep(_POLL)


def _outcome(future: Any, address: str) -> Outcome:
    from distributed import KilledWorker

    try:
        return future.result()
    except CancelledError as error:
        raise OSError(f"Lost the scheduler at {address}; run again to resume.") from error
    except KilledWorker:
        return Outcome.from_error(RuntimeError("The run killed every worker that took it."))
    except Exception as error:  # A run raises nothing, so this one never reached a worker.
        outcome = Outcome.from_error(error)
        return replace(outcome, message=f"{outcome.message} ({_NEEDS})")
