import signal
import subprocess
import sys

import pytest

from tests.support.programs import services_in, wait_for
from trainer.demo.services import DemoError
from trainer.demo.tour import install

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the tests look for processes in /proc")

# The demo from its third step on, without the training. test_install.py runs it whole.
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
