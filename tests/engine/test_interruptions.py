"""Real runs, stopped in real ways, must end with the same bytes as one that was left alone."""

import os
import resource
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

import surveil

SURVEIL = [sys.executable, "-m", "surveil"]
MOMENTS = {
    "reading": "splits/*/rows-*/[a-z]*",
    "splitting": "splits/*/splits-*/[0-9]*",
    "scoring": "runs/*/*/scoring/[0-9a-f]*",
    "writing": "runs/*/staging",
}


def texts(out):
    return {file.name: file.read_bytes() for file in out.glob("*.txt")}


@pytest.fixture(scope="module")
def params(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "cc.txt"
    path.write_text("NUMBER OF SPLITS: 12\nOUTPUTS: text, parquet\n")
    return path


@pytest.fixture(scope="module")
def expected(params, claims):
    surveil.run(params, claims, params.parent / "out", quiet=True)
    assert len(texts(params.parent / "out")) == 2
    return texts(params.parent / "out")


@pytest.fixture
def start(params, claims, tmp_path, expected):
    started = []

    def start(*options, **more):
        command = [*SURVEIL, "run", params, "--data", claims, "--out", tmp_path, *options]
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        started.append(psutil.Popen(command, start_new_session=True, **pipes, **more))
        return started[-1]

    yield start
    for run in started:
        with suppress(ProcessLookupError):
            os.killpg(run.pid, signal.SIGKILL)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while True:
        with suppress(FileNotFoundError):  # a folder went while we were looking in it
            if condition():
                return
        assert time.monotonic() < deadline
        time.sleep(0.001)


def reach(out, moment):
    wait_until(lambda: any((out / "intermediate").glob(MOMENTS[moment])))


def workers_of(run):
    return [child for child in run.children() if "LokyProcess" in " ".join(child.cmdline())]


def gone(processes):
    with suppress(psutil.NoSuchProcess):
        if processes[0].is_running() and processes[0].status() != psutil.STATUS_ZOMBIE:
            return False
    return len(processes) == 1 or gone(processes[1:])


def finish(run):
    messages = run.communicate(timeout=120)[1]
    assert "Traceback" not in messages
    return run.returncode, messages


def test_a_run_killed_at_every_stage_resumes_each_time(start, tmp_path, expected):
    for moment in MOMENTS:
        run = start("--workers", "1")
        reach(tmp_path, moment)
        run.kill()
        assert finish(run)[0] == -signal.SIGKILL
        assert texts(tmp_path).items() <= expected.items()
    status, messages = finish(start("--workers", "1"))
    assert (status, texts(tmp_path)) == (0, expected)
    assert "Reusing the splits" in messages and "Scoring: done" not in messages
    assert not (tmp_path / "intermediate").exists()


def test_a_run_outlives_its_workers(start, tmp_path, expected):
    run = start("--workers", "2")
    for moment in ("reading", "scoring"):
        reach(tmp_path, moment)
        workers_of(run)[0].kill()
    status, messages = finish(run)
    assert (status, texts(tmp_path)) == (0, expected)
    assert "a worker died" in messages


@pytest.mark.parametrize("how", ["ctrl-c", "terminate", "kill"])
def test_stopping_a_run_stops_its_workers_and_keeps_its_work(
    how, start, params, claims, tmp_path, expected
):
    run = start("--workers", "2")
    reach(tmp_path, "splitting")
    workers = workers_of(run)
    os.killpg(run.pid, signal.SIGINT) if how == "ctrl-c" else getattr(run, how)()
    wait_until(lambda: gone(workers), seconds=20)
    if how != "kill":
        status, messages = finish(run)
        assert status == 1 and "the same command resumes" in messages
    wait_until(lambda: gone([run]))
    surveil.run(params, claims, tmp_path, quiet=True)
    assert texts(tmp_path) == expected
    assert "already done" in next(tmp_path.glob("*.log")).read_text()


def test_a_disk_that_takes_no_more_gives_a_message_and_resumes(
    start, params, claims, tmp_path, expected
):
    """A limit on the size of files stands in for a full disk, which only root could make."""
    small = (1_000_000, 1_000_000)
    run = start(
        "--workers", "2", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, small)
    )
    status, messages = finish(run)
    assert status == 1 and "is full" in messages and not texts(tmp_path)
    surveil.run(params, claims, tmp_path, quiet=True)
    assert texts(tmp_path) == expected


def test_another_stem_may_share_the_folder_and_the_same_one_may_not(
    start, params, claims, tmp_path, expected
):
    run = start("--workers", "1")
    reach(tmp_path, "scoring")
    run.suspend()
    with pytest.raises(surveil.InputError, match="Another run is making CCv5_"):
        surveil.run(params, claims, tmp_path, quiet=True)
    surveil.run(params, claims, tmp_path, set={"run number": 2}, quiet=True)
    run.resume()
    assert finish(run)[0] == 0
    assert texts(tmp_path) == expected | {
        n.replace(".txt", "_run_2.txt"): t for n, t in expected.items()
    }
    assert "Reusing the splits" in next(tmp_path.glob("*_run_2.log")).read_text()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler and two worker processes, every port of which is on loopback."""
    from distributed import Client

    port, dask = free_port(), [sys.executable, "-m", "dask"]
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [*dask, "worker", address, *local, "--no-nanny", "--nthreads", "1"]
    quiet = {"cwd": tmp_path_factory.mktemp("dask"), "stderr": subprocess.DEVNULL}
    commands = [[*dask, "scheduler", *local, "--port", str(port)], worker, worker]
    processes = [subprocess.Popen(command, **quiet) for command in commands]
    try:
        with Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_same_bytes(cluster, start, tmp_path, expected):
    address, workers = cluster
    run = start("--scheduler", address)
    reach(tmp_path, "splitting")
    assert not workers_of(run)
    workers[0].kill()
    assert (finish(run)[0], texts(tmp_path)) == (0, expected)
