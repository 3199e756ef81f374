import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.programs import wait_for
from trainer.demo.services import DemoError
from trainer.demo.tour import install

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the tests look for processes in /proc")

# The demo from its third step on, so that no test but the first pays for training.
WITHOUT_TRAINING = """
import sys, time
from pathlib import Path
from trainer.demo.services import unwind_on_signals
from trainer.demo.tour import install

unwind_on_signals()
with install(Path(sys.argv[1]), Path(sys.argv[2])):
    print("up", flush=True)
    time.sleep(120)
"""


def services_in(folder):
    """The processes whose state folder is under ``folder``."""
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            found += [path] * (f"--state\0{folder}".encode() in path.read_bytes())
        except OSError:
            continue  # It has just ended.
    return found


def test_the_demo_finds_its_outage_and_leaves_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setenv("TORCHINDUCTOR_CACHE_DIR", str(tmp_path.with_name(f"{tmp_path.name}-torch")))
    with socket.socket() as dead_proxy:  # Bound, but not listening.
        dead_proxy.bind(("127.0.0.1", 0))
        monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{dead_proxy.getsockname()[1]}")
        command = [sys.executable, "-m", "trainer", "demo"]
        demo = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=900)
    assert demo.returncode == 0, demo.stderr
    assert re.search(r"Branch +n6_n21 +n6_n21 \(\d+%\)", demo.stdout)
    assert re.search(r"Restored +Tue 21:00 +reading of Tue 22:00", demo.stdout)
    assert "http://127.0.0.1:" in demo.stdout
    assert services_in(tmp_path) == [] and list(tmp_path.glob("zonewatch*")) == []


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_the_services_end_however_the_demo_does(tmp_path, sample_bundle_path, stop):
    command = [sys.executable, "-c", WITHOUT_TRAINING, tmp_path, sample_bundle_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as demo:
        try:
            assert demo.stdout.readline() == "up\n"
            assert len(services_in(tmp_path)) == 2
        finally:
            demo.send_signal(stop)
        assert demo.communicate(timeout=60)[1] == ""
    if stop is signal.SIGKILL:
        wait_for(lambda: not services_in(tmp_path), "the orphans to end")
    assert services_in(tmp_path) == []


def test_a_service_that_fails_is_reported_with_its_log_and_the_other_is_stopped(tmp_path, sample_bundle_path):
    (tmp_path / "agent").write_text("in the way of the state folder")
    with (
        pytest.raises(DemoError, match=r"(?s)The agent stopped with status 2.*log ends:\n  \S"),
        install(tmp_path, sample_bundle_path),
    ):
        pass
    assert services_in(tmp_path) == []
