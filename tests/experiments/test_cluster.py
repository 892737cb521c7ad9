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


def test_a_cluster_without_workers_says_so_and_waits(toy, tmp_path, capsys):
    def told():
        said.append(capsys.readouterr().err)
        return "".join(said).index("has no workers")

    said = []
    options = {"host": "127.0.0.1", "dashboard_address": None, "processes": False}
    options["protocol"] = "tcp://"
    with distributed.LocalCluster(n_workers=0, **options) as empty, ThreadPoolExecutor(1) as thread:
        address = empty.scheduler_address
        waiting = thread.submit(reproduce, toy(replicates=1), tmp_path, scheduler=address)
        wait_for(told, seconds=60)
        empty.scale(1)
        assert set(waiting.result()["toy"].runs.status) == {"ok"}
    assert "need this release of assist-cvx" in "".join(said)


def test_only_the_run_that_kills_its_worker_is_blamed(toy, tmp_path):
    sound = toy().problem

    def problem(cell):
        return os._exit(1) if cell.setting == "small" else sound(cell)

    experiment = toy(problem=problem, methods=toy().methods[:1], replicates=1)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"allowed_failures": 0}
    with distributed.LocalCluster(n_workers=1, **options) as restarting:
        runs = reproduce(experiment, tmp_path, scheduler=restarting.scheduler_address)["toy"].runs
    assert list(runs.status) == ["failed", "ok"]
    assert "killed" in runs.message[0]
