"""A real scheduler and two worker processes, all on 127.0.0.1."""

import json
import os
import socket
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from pictures import COMMAND, load, noisy, photo, quantised, save, scene, wait_until
from systems import not_under_wine

distributed = pytest.importorskip("distributed")
zarr = pytest.importorskip("zarr")
pytestmark = not_under_wine("the clock never shows one time twice, which Dask waits for")


@pytest.fixture
def cluster(tmp_path_factory):
    home = tmp_path_factory.mktemp("cluster")
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "at.json",
    ]

    def start(*words):
        return subprocess.Popen(
            [sys.executable, "-m", "dask", *words, *local], cwd=home, stderr=subprocess.DEVNULL
        )

    processes = [start("scheduler", "--port", "0")]
    processes += [start("worker", "--no-nanny", "--nthreads", "1") for _ in range(2)]
    try:
        wait_until(
            lambda: (home / "at.json").exists() and (home / "at.json").read_text().endswith("}")
        )
        address = json.loads((home / "at.json").read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_an_array_that_lies_on_the_workers_is_denoised_there(cluster):
    import dask.array as da

    import mtdenoise

    image = photo(60, 70)
    with distributed.Client(cluster[0]):
        held = da.from_array(image, chunks=32).persist()
        result = mtdenoise.denoise(held, channel_axis=-1).compute()
        found = mtdenoise.estimate_noise(held, channel_axis=-1)
    assert found == mtdenoise.estimate_noise(image, channel_axis=-1)
    np.testing.assert_array_equal(result, mtdenoise.denoise(image, channel_axis=-1))


def test_a_cluster_gives_the_local_result_and_survives_a_lost_worker(cli, cluster, monkeypatch):
    address, workers = cluster
    for i in range(4):
        save(f"in/{i}.png", photo(30 + i))
    Path("in/bad.png").write_text("text")
    cli("denoise", "in", "--out-dir", "here", code=1)
    result = cli("denoise", "in", "--out-dir", "there", "--scheduler", address, "--json", code=1)
    assert [line["status"] for line in result.lines] == ["ok"] * 4 + ["failed"]
    for name in os.listdir("here"):
        np.testing.assert_array_equal(load(f"there/{name}"), load(f"here/{name}"))

    zarr.create_array("a.zarr", data=quantised(noisy(scene((1500, 3000)))), chunks=(500, 500))
    cli("denoise", "a.zarr", "--solver", "pd", "-o", "local.zarr")
    job = subprocess.Popen(
        [*COMMAND, "denoise", "a.zarr", "--solver", "pd", "--scheduler", address]
    )
    wait_until(lambda: len(list(Path().glob(".*.work/ledger-0/*"))) >= 4)
    workers[0].kill()
    assert not Path("a.denoised.zarr").exists()
    assert job.wait(120) == 0
    np.testing.assert_array_equal(zarr.open("a.denoised.zarr")[:], zarr.open("local.zarr")[:])

    def kill_the_last():
        wait_until(lambda: len(list(Path().glob(".*.work/ledger-0/*"))) >= 4)
        workers[1].kill()

    monkeypatch.setattr("mtdenoise.core.blocks.cluster.PATIENCE_SECONDS", 1.0)
    threading.Thread(target=kill_the_last).start()
    words = ["denoise", "a.zarr", "--solver", "pd", "-o", "late.zarr"]
    news, failure = cli(*words, "--scheduler", address, code=1).err.splitlines()
    assert "no workers left" in news and "no workers for 1 s" in failure
    found = cli(*words, "--json").json
    assert (found["resumed"], found["warnings"]) == (True, [])
    np.testing.assert_array_equal(zarr.open("late.zarr")[:], zarr.open("local.zarr")[:])


def test_a_result_that_is_lost_with_the_last_worker_is_not_waited_for_for_ever(monkeypatch):
    from mtdenoise.core.blocks.cluster import Cluster

    def fetch(timeout=None):
        assert timeout, "Dask would wait for ever"
        raise TimeoutError

    lost = SimpleNamespace(done=lambda: True, exception=lambda timeout: None, result=fetch)
    monkeypatch.setattr("mtdenoise.core.blocks.cluster.PATIENCE_SECONDS", 0.01)
    with pytest.raises(ConnectionError, match="no workers"):
        Cluster(SimpleNamespace(nthreads=dict), print).result(lost)


def test_an_unreachable_scheduler_gets_one_line(cli, monkeypatch):
    monkeypatch.setattr("mtdenoise.jobs.cluster.CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        (line,) = cli(
            "denoise", save("a.png", photo()), "--scheduler", address, code=1
        ).err.splitlines()
    assert f"no Dask scheduler answers at {address}" in line


def test_a_missing_extra_is_named(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert (
        "the cluster extra"
        in cli("denoise", save("a.png", photo()), "--scheduler", "unused", code=2).err
    )
