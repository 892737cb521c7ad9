import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from assist_cvx.experiments import reproduce

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_for(read, seconds=240):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        try:
            return read()
        except (OSError, ValueError):
            time.sleep(0.1)
    raise TimeoutError


@pytest.fixture
def cluster(tmp_path):
    """The address of a scheduler on loopback, and its two workers by process id."""
    processes = []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        processes.append(subprocess.Popen(command, cwd=tmp_path))
        return processes[-1]

    try:
        start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        address = wait_for(lambda: json.loads((tmp_path / "scheduler.json").read_text()))["address"]
        options = ["--nthreads", "1", "--no-nanny", "--local-directory", str(tmp_path)]
        workers = [start("worker", address, *options) for _ in range(2)]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=240)
        yield address, {worker.pid: worker for worker in workers}
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_local_results(toy, cluster, tmp_path):
    address, workers = cluster
    sound, stuck = toy().problem, tmp_path / "stuck"

    def problem(cell):
        if cell.replicate == 1:
            try:
                with stuck.open("x") as note:
                    note.write(str(os.getpid()))
            except FileExistsError:
                return sound(cell)
            time.sleep(300)
        return sound(cell)

    def kill_the_stuck_worker():
        workers[wait_for(lambda: int(stuck.read_text()))].kill()

    with ThreadPoolExecutor(1) as thread:
        killed = thread.submit(kill_the_stuck_worker)
        remote = reproduce(toy(problem=problem), tmp_path / "remote", scheduler=address)["toy"]
        killed.result()

    local = reproduce(toy(), tmp_path / "local")["toy"]
    assert sorted(worker.poll() is None for worker in workers.values()) == [False, True]
    assert list(remote.runs.status) == ["ok"] * 12
    assert list(remote.runs.value) == list(local.runs.value)
