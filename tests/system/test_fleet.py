"""`zonewatch fleet` as real processes, on this machine and on a Dask cluster on loopback."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

import psutil
import pytest
from typer.testing import CliRunner

from tests.support.programs import free_port, is_listening, wait_for
from tests.support.sample import FEEDER_FILE, METERS_FILE, write_sample_history
from trainer.cli import build_app
from trainer.fleet import executors
from trainer.training.profile import MAX_STEPS
from zonewatch import InputError, load_bundle


@contextmanager
def started(module, *arguments, **options):
    process = subprocess.Popen([sys.executable, "-m", module, *map(str, arguments)], text=True, **options)
    try:
        yield process
    finally:
        process.kill()
        process.communicate()


def fleet(*arguments):
    return started("trainer", "fleet", *arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)


def finish(process):
    output = process.communicate(timeout=600)[0]
    return process.returncode, output


def training(parent, name):
    """The process in which ``parent`` is training that substation, if there is one."""
    for child in psutil.Process(parent.pid).children():
        with suppress(psutil.Error):
            if "trainer.fleet" in " ".join(child.cmdline()) and child.cmdline()[-1:] == [name]:
                return child
    return None


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def write_project(folder, endless=(), **feeders):
    """The training of an ``endless`` substation lasts until it is killed, however late that comes."""
    blocks = [
        f"[[substation]]\nname = '{name}'\nfeeder = '{feeder}'\nmeters = '{METERS_FILE}'\n"
        f"steps = {MAX_STEPS if name in endless else 1}\n"
        for name, feeder in feeders.items()
    ]
    (folder / "zonewatch.toml").write_text(
        "[defaults]\nhistory = 'history.csv'\nprofile = 'paper'\n" + "".join(blocks)
    )


def plan(folder):
    return CliRunner().invoke(build_app(["fleet"]), ["fleet", str(folder), "--dry-run"]).output.splitlines()


def test_a_fleet_outlives_bad_feeders_crashes_and_lost_workers_and_a_cluster_gives_the_same_bundles(tmp_path):
    """One story, since each training takes seconds."""
    write_sample_history(tmp_path / "history.csv", days=28)
    (tmp_path / "bad.dss").write_text("this is no circuit")
    good = {"north": FEEDER_FILE, "south": FEEDER_FILE}
    write_project(tmp_path, ("crash", "south"), bad="bad.dss", crash=FEEDER_FILE, **good)

    with fleet(tmp_path, "--jobs", 1) as run:
        wait_for(lambda: training(run, "crash"), "the training to crash").kill()
        wait_for((tmp_path / "bundles/.fleet/north.json").exists, "the first bundle", 600)
        orphan = wait_for(lambda: training(run, "south"), "the training to interrupt")
        run.kill()
        output = finish(run)[1]
    assert all(part in output for part in ("bad: FAILED", "bad.dss", "crash: FAILED", "process was killed"))
    wait_for(lambda: has_ended(orphan), "the training to end with its parent")
    local = load_bundle(tmp_path / "bundles/north").contents()

    write_project(tmp_path, bad="bad.dss", **good)
    assert plan(tmp_path) == ["bad: to train (new)", "north: unchanged", "south: to train (new)"]
    shutil.rmtree(tmp_path / "bundles/north")
    with dask_cluster(tmp_path) as (address, add_worker), fleet(tmp_path, "--scheduler", address) as run:
        doomed = add_worker(stuck=True)
        orphan = wait_for(lambda: training(doomed, "north") or training(doomed, "south"), "a training")
        add_worker()
        doomed.kill()
        status, output = finish(run)
    assert (status, output.splitlines()[-1]) == (2, "2 trained, 0 unchanged, 1 failed: bad.")
    wait_for(lambda: has_ended(orphan), "the training to end with its worker")
    assert plan(tmp_path) == ["bad: to train (new)", "north: unchanged", "south: unchanged"]

    north, south = (load_bundle(tmp_path / "bundles" / name) for name in good)
    assert north.contents() == local
    assert south.manifest == replace(north.manifest, substation="south")


@contextmanager
def dask_cluster(folder):
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    # Even with no dashboard, each process serves a few pages, by default on every interface.
    private = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    worker = (address, *private, "--no-nanny", "--nthreads", 1, "--death-timeout", 60)

    def add_worker(stuck=False):
        """A ``stuck`` worker's trainings never get past importing torch, so it is sure to die with one."""
        (home := folder / ("stuck" if stuck else "sound")).mkdir()
        if stuck:
            (home / "torch.py").write_text("import time; time.sleep(600)")
        environment = os.environ | {"PYTHONPATH": str(home)}
        return stack.enter_context(
            started("distributed.cli.dask_worker", *worker, "--local-directory", home, env=environment)
        )

    with ExitStack() as stack:
        stack.enter_context(
            started("distributed.cli.dask_scheduler", "--port", port, "--idle-timeout", "600s", *private)
        )
        wait_for(lambda: is_listening(port), "the scheduler")
        yield address, add_worker


def test_a_scheduler_that_is_not_there_is_an_input_error(monkeypatch):
    monkeypatch.setattr(executors, "CONNECT_WAIT_S", 0.2)
    with pytest.raises(InputError, match="No Dask scheduler answers"):
        list(executors.run_on_cluster([], f"tcp://127.0.0.1:{free_port()}"))
