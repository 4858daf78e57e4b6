"""Whatever computes a sweep, and whatever befalls it, the rows are those of one plain run."""

import multiprocessing
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psutil
import pytest
from run_helpers import SEARCH, cli, has_rows, start, table, timeless, wait_until, write

from lochtorch.runs import runner
from lochtorch.runs.executors import Executor
from lochtorch.runs.folder import RunFolder
from lochtorch.runs.runner import run_config

POINTS = 32


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    text = SEARCH.replace("[0.1, 0.2]", f"{{linspace: [0.1, 0.9, {POINTS}]}}")
    return write(tmp_path_factory.mktemp("config"), text)


@pytest.fixture(scope="module")
def plain(config):
    assert run_config(config, config.parent / "out").computed == POINTS
    return timeless(config.parent / "out")


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
def test_kill_and_resume(config, plain, tmp_path):
    with start("run", config, "--out", tmp_path, "--workers", 2) as process:
        try:
            wait_until(lambda: has_rows(tmp_path, 4) or process.poll() is not None)
            process.send_signal(signal.SIGSTOP)
            children = psutil.Process(process.pid).children(recursive=True)
            second = cli("run", config, "--out", tmp_path)
        finally:
            process.kill()
    assert (second.exit_code, "in use" in second.stderr) == (2, True)
    assert len(children) >= 2
    wait_until(lambda: not any(map(alive, children)), 30)

    finished = len(list(RunFolder(tmp_path).rows()))
    summary = run_config(config, tmp_path)
    assert 4 <= finished <= summary.reused < POINTS
    assert timeless(tmp_path) == plain


@pytest.mark.slow
def test_ctrl_c_and_resume(config, plain, tmp_path):
    with start("run", config, "--out", tmp_path, stderr=subprocess.PIPE) as process:
        wait_until(lambda: has_rows(tmp_path, 4) or process.poll() is not None)
        process.send_signal(signal.SIGINT)
        message = process.communicate()[1]
    assert process.returncode == 130
    assert message == "Stopped. The same command goes on from the finished rows.\n"
    finished = len(table(tmp_path))
    assert run_config(config, tmp_path, workers=2).reused == finished < POINTS
    assert timeless(tmp_path) == plain


@pytest.mark.slow
def test_a_dead_worker_is_replaced(config, plain, tmp_path):
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run_config, config, tmp_path, workers=2)
        wait_until(lambda: has_rows(tmp_path, 4) or running.done())
        multiprocessing.active_children()[0].kill()
        assert running.result().computed == POINTS
    assert timeless(tmp_path) == plain
    assert multiprocessing.active_children() == []


def test_a_point_that_kills_workers_fails_alone(tmp_path, monkeypatch):
    class Deadly(Executor):
        def map(self, jobs, tick):
            for batch, answer in super().map(jobs, tick):
                yield batch, "its worker died" if 1 in batch.points else answer

    monkeypatch.setattr(runner, "Executor", Deadly)
    run_config(write(tmp_path, SEARCH), tmp_path / "out")
    assert [row["message"] for row in table(tmp_path / "out")] == ["", "its worker died"]


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(config, plain, tmp_path):
    distributed = pytest.importorskip("distributed")
    out, elsewhere = tmp_path / "out", tmp_path / "elsewhere"
    elsewhere.mkdir()
    with ExitStack() as stack:

        def launch(module, *arguments):
            command = [sys.executable, "-m", f"distributed.cli.{module}", *map(str, arguments)]
            command += [
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            ]
            process = subprocess.Popen(command, cwd=elsewhere, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        contact = ("--scheduler-file", tmp_path / "scheduler.json")
        launch("dask_scheduler", "--port", 0, *contact)
        options = ("--nthreads", 1, "--no-nanny", "--local-directory", elsewhere, *contact)
        workers = [launch("dask_worker", *options) for _ in range(2)]
        client = stack.enter_context(
            distributed.Client(scheduler_file=str(contact[1]), set_as_default=False)
        )
        client.wait_for_workers(2, timeout=120)
        pool = stack.enter_context(ThreadPoolExecutor(1))
        running = pool.submit(run_config, config, out, scheduler=client.scheduler.address)
        wait_until(lambda: has_rows(out, 4) or running.done())
        assert len(table(out)) < POINTS
        workers[0].kill()
        assert running.result(timeout=180).computed == POINTS
        assert len(client.nthreads()) == 1
    assert timeless(out) == plain


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--workers", 0], "--workers must be from 1"),
        (["--threads", -1], "--threads must be from 1"),
        (["--scheduler", " "], "--scheduler must be an address"),
        (["--scheduler", "nonsense://"], "cannot connect"),
        (["--scheduler", "nonsense://", "--workers", 2], "not both"),
        (["--device", "cuda:99"], "cuda"),
    ],
)
def test_bad_options(config, tmp_path, options, message):
    result = cli("run", config, "--out", tmp_path / "out", *options)
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
    assert not (tmp_path / "out").exists()
