"""Threads, processes and Dask give what the serial run gives, and Ctrl-C leaves no mess."""

import logging
import multiprocessing
import os
import shutil
import signal
import socket
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import dask
import numpy as np
import psutil
import pytest
import soundfile
import tifffile
from distributed import Client, LocalCluster, WorkerPlugin
from distributed.cfexecutor import ClientExecutor
from numpy.testing import assert_array_equal

from lqopt import imaging
from lqopt.datasets.images import salt_and_pepper
from lqopt.parallel.tiles import lay_tiles

PATIENCE = 120  # Seconds before a hang counts as one.
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and process groups")


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.fixture(scope="module")
def panorama(clean):
    image = salt_and_pepper(np.tile(clean[:40], (1, 50, 1)), 0.2, seed=0)[0]
    assert len(lay_tiles(image.shape)) > 4
    return image, imaging.restore(image).restored


def local_cluster(**settings):
    return LocalCluster(
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
        **settings,
    )


@pytest.fixture(scope="module")
def client():
    with local_cluster(n_workers=2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(params=["all workers live", "a worker is killed"])
def cluster(request, client, tmp_path_factory):
    """The client of a cluster, where a worker may die with a result that it has not handed in."""
    grave = tmp_path_factory.mktemp("worker") / "grave"

    class DieOnce(WorkerPlugin):
        def transition(self, key, start, finish, **details):
            if (start, finish) == ("executing", "memory") and not grave.exists():
                grave.touch(exist_ok=False)
                psutil.Process().kill()

    deadly = "killed" in request.param
    if deadly:
        client.register_plugin(DieOnce(), name="die-once")
    yield client
    assert grave.exists() == deadly


def test_tiles_on_dask(panorama, cluster):
    image, serial = panorama
    assert_array_equal(imaging.restore(image, executor=cluster.get_executor()).restored, serial)


def test_a_batch_on_dask(lqopt, scans, cluster):
    assert lqopt("restore scans serial").code == 0
    assert lqopt(f"restore scans dask --scheduler {cluster.scheduler.address}").code == 0
    assert contents("dask") == contents("serial")


def test_a_batch_on_processes(lqopt, scans):
    Path("scans/3.png").write_text("not an image")
    serial, parallel = lqopt("restore scans serial"), lqopt("restore scans jobs --jobs 2")
    assert (parallel.code, parallel.err) == (serial.code, serial.err)
    assert len(contents("jobs")) == 5
    assert contents("jobs") == contents("serial")


def test_a_scheduler_that_does_not_answer_gets_one_line(lqopt, damaged):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        deaf.bind(("127.0.0.1", 0))
        run = lqopt(f"restore in.png out.png --scheduler 127.0.0.1:{deaf.getsockname()[1]}")
    assert run.refused("no Dask scheduler")


@pytest.mark.parametrize("inputs", ["scans", "stack.tif"])
def test_a_cluster_that_goes_away_gets_a_sentence(lqopt, scans, monkeypatch, inputs):
    def stop_the_scheduler(executor, task, submit=ClientExecutor.submit):
        doomed.sync(doomed.scheduler.close)
        return submit(executor, task)

    monkeypatch.setattr(ClientExecutor, "submit", stop_the_scheduler)
    tifffile.imwrite("stack.tif", np.zeros((6, 9, 9), np.uint8))
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        local_cluster(n_workers=1, processes=False, protocol="tcp") as doomed,
    ):
        run = lqopt(f"restore {inputs} out/ --scheduler {doomed.scheduler.address}")
    assert run.refused("went away", "--skip-existing")


def test_the_chunks_of_a_recording_on_dask(lqopt, chord, client):
    soundfile.write("clipped.wav", chord.clip(-0.4, 0.4), 8000)
    for name, option in (("serial", ""), ("dask", f"--scheduler {client.scheduler.address}")):
        assert "rebuilt" in lqopt(f"declip clipped.wav {name}/ --effort fast {option}").out
    assert contents("dask") == contents("serial")


def test_several_threads_at_once(panorama, damaged):
    images, serial = (
        [panorama[0], damaged] * 2,
        [panorama[1], imaging.restore(damaged).restored] * 2,
    )
    with ThreadPoolExecutor(4) as pool:
        for result, expected in zip(pool.map(imaging.restore, images), serial, strict=True):
            assert_array_equal(result.restored, expected)


@posix
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_workers_forked_after_the_kernels_have_run(panorama):
    image, serial = panorama
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        assert_array_equal(pool.submit(imaging.restore, image).result(PATIENCE).restored, serial)
        assert_array_equal(imaging.restore(image, executor=pool).restored, serial)


@posix
@pytest.mark.parametrize(("number", "jobs"), [("SIGINT", 1), ("SIGINT", 2), ("SIGTERM", 1)])
def test_a_signal_stops_a_batch_and_leaves_whole_files(lqopt, damaged, number, jobs):
    assert lqopt("restore in.png whole.png").code == 0
    Path("scans").mkdir()
    for name in range(500):
        shutil.copy("in.png", f"scans/{name}.png")
    command = [sys.executable, "-m", "lqopt", "restore", "scans", "out", f"--jobs={jobs}"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stdout.readline()
        os.killpg(process.pid, signal.Signals[number])  # As a terminal does: to the workers too.
        _, errors = process.communicate(timeout=PATIENCE)  # A live worker would hold the pipes.
    assert process.returncode == 128 + signal.Signals[number]
    assert errors == "lqopt: interrupted; only whole files were written\n" * (number == "SIGINT")
    assert 0 < len(contents("out")) < 500
    assert set(contents("out").values()) == {Path("whole.png").read_bytes()}
