"""`zonewatch fleet` as real processes, on this machine and on a Dask cluster on loopback."""

import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress

import psutil
import pytest

from tests.support.programs import free_port, is_listening, wait_for
from tests.support.sample import FEEDER_FILE, METERS_FILE, write_sample_history
from trainer.fleet import executors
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


def training(parent, name=None):
    """The process in which ``parent`` is training a substation, if there is one."""
    for child in psutil.Process(parent.pid).children():
        with suppress(psutil.Error):
            if "trainer.fleet" in " ".join(child.cmdline()) and name in (None, child.cmdline()[-1]):
                return child
    return None


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def write_project(path, out, **feeders):
    blocks = [
        f"[[substation]]\nname = '{name}'\nfeeder = '{feeder}'\nmeters = '{METERS_FILE}'\n"
        for name, feeder in feeders.items()
    ]
    path.write_text(
        f"out = '{out}'\n[defaults]\nhistory = 'history.csv'\nprofile = 'paper'\nsteps = 1\n"
        + "".join(blocks)
    )
    return path


def test_a_fleet_outlives_bad_feeders_crashes_and_lost_workers_and_a_cluster_gives_the_same_bundles(tmp_path):
    """One story, since each training takes seconds."""
    write_sample_history(tmp_path / "history.csv", days=28)
    (tmp_path / "bad.dss").write_text("this is no circuit")
    feeders = {"bad": "bad.dss", "crash": FEEDER_FILE, "north": FEEDER_FILE, "south": FEEDER_FILE}
    project = write_project(tmp_path / "local.toml", "local", **feeders)

    with fleet(project, "--jobs", 1) as run:
        wait_for(lambda: training(run, "crash"), "the training to crash").kill()
        wait_for((tmp_path / "local/.fleet/north.json").exists, "the first bundle", 600)
        orphan = wait_for(lambda: training(run, "south"), "the training to interrupt")
        run.kill()
        output = finish(run)[1]
    assert all(part in output for part in ("bad: FAILED", "bad.dss", "crash: FAILED", "process was killed"))
    wait_for(lambda: has_ended(orphan), "the training to end with its parent")

    on_cluster = write_project(tmp_path / "cluster.toml", "cluster", north=FEEDER_FILE)
    with (
        fleet(project, "--only", "bad", "--only", "north", "--only", "south") as resumed,
        dask_cluster(tmp_path) as (address, workers),
        fleet(on_cluster, "--scheduler", address) as run,
    ):
        doomed, orphan = wait_for(
            lambda: next(((worker, child) for worker in workers if (child := training(worker))), None),
            "a worker to start training",
        )
        doomed.kill()
        status, output = finish(run)
        assert (status, output.splitlines()[-1]) == (0, "1 trained, 0 unchanged, 0 failed.")
        status, output = finish(resumed)
        assert (status, output.splitlines()[-1]) == (2, "1 trained, 1 unchanged, 1 failed: bad.")
    assert "north: unchanged" in output
    assert has_ended(orphan)
    assert load_bundle(tmp_path / "local/south").manifest.substation == "south"
    assert (
        load_bundle(tmp_path / "cluster/north").contents() == load_bundle(tmp_path / "local/north").contents()
    )


@contextmanager
def dask_cluster(folder):
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    # Even with no dashboard, each process serves a few pages, by default on every interface.
    private = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    worker = (
        address,
        *private,
        "--no-nanny",
        "--nthreads",
        1,
        "--death-timeout",
        60,
        "--local-directory",
        folder,
    )
    with ExitStack() as stack:
        stack.enter_context(
            started("distributed.cli.dask_scheduler", "--port", port, "--idle-timeout", "600s", *private)
        )
        wait_for(lambda: is_listening(port), "the scheduler")
        yield (
            address,
            [stack.enter_context(started("distributed.cli.dask_worker", *worker)) for _ in range(2)],
        )


def test_a_scheduler_that_is_not_there_is_an_input_error(monkeypatch):
    monkeypatch.setattr(executors, "CONNECT_WAIT_S", 0.2)
    with pytest.raises(InputError, match="No Dask scheduler answers"):
        list(executors.run_on_cluster([], f"tcp://127.0.0.1:{free_port()}"))
