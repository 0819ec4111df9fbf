"""Sweeps on worker processes, all on the loopback interface."""

import os
import shutil
import signal
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

import loopwright as lw
from building import diagram, out
from loopwright_blocks import DataFile, Gain

PLUGIN = Path(__file__).parents[2] / "examples/lag_plugin/lag_plugin.py"


@pytest.fixture(scope="module")
def client():
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    scheduler = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **local
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_killed_worker_loses_and_doubles_no_row(client, tmp_path):
    servo, vary, killed = lw.load("servo_uncertain"), {"lam": "4:12:400"}, []
    servo.simulation.stop = 10
    victim = next(iter(client.run(os.getpid).values()))

    def kill_midway(done, total):
        if done >= total // 4 and not killed:
            killed.append(done)
            os.kill(victim, signal.SIGKILL)

    path = tmp_path / "rows.csv"
    sweep = lw.sweep(servo, vary, "rms:error", scheduler=client, progress=kill_midway, out=path)
    assert killed[0] < 400 and len(path.read_text().splitlines()) == 401
    assert_array_equal(sweep.table, lw.sweep(servo, vary, "rms:error").table)


def test_workers_are_sent_subsystems_data_and_plugins(client, tmp_path):
    lw.load_plugin(PLUGIN)
    folder = tmp_path / "model"
    folder.mkdir()
    (folder / "data.csv").write_text("t,u\n0,3\n1,3\n")
    lag = lw.block_types()["Lag"](tau=1, inputs=["data"])
    lw.save(
        diagram({}, data=DataFile(file="data.csv"), lag=lag, y=out("lag")), folder / "inner.toml"
    )
    inner, gain = lw.Subsystem(file="inner.toml"), Gain(gain="k", inputs=["inner"])
    lw.save(diagram(None, {"k": 1}, inner=inner, gain=gain, y=out("gain")), folder / "top.toml")

    def remove_files(*_):
        shutil.rmtree(folder, ignore_errors=True)

    model, address = lw.load(folder / "top.toml"), client.scheduler.address
    sweep = lw.sweep(model, {"k": [1, 2]}, "final:y", scheduler=address, progress=remove_files)
    assert_allclose(sweep["final:y"], [1.8963616765, 3.792723353], rtol=1e-8)


def test_something_that_is_no_scheduler_is_refused():
    with pytest.raises(lw.ModelError, match="an address or a Client"):
        lw.sweep(lw.load("pendulum"), {"lam": [1]}, "rms:error", scheduler=8786)
