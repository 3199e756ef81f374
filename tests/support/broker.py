"""A real mosquitto on a free loopback port."""

import getpass
import subprocess

import pytest

from tests.support.programs import find_program, free_port, is_listening, wait_for


class Mosquitto:
    def __init__(self, folder, settings=("allow_anonymous true", "max_queued_messages 0")):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.process = None
        lines = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1", *settings]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def start(self):
        with (self.folder / "mosquitto.log").open("ab") as log:
            command = [find_program("mosquitto"), "-c", self.folder / "mosquitto.conf"]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_for(lambda: is_listening(self.port), "mosquitto to listen")

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()


@pytest.fixture
def mosquitto(tmp_path):
    broker = Mosquitto(tmp_path / "broker")
    broker.start()
    yield broker
    broker.kill()
