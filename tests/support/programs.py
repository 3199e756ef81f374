"""Finding and waiting for the real programs that tests run against."""

import atexit
import os
import shutil
import socket
import time
from pathlib import Path

import pytest


def find_program(name):
    """The path of a system program. Without it a test is skipped, except in CI, where it fails."""
    path = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/usr/local/sbin"]))
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def free_port():
    """A loopback port that stays ours, also while its server is down.

    Linux gives a bound port to no other `bind` to port 0 and to no outgoing connection. Yet it lets a
    server that asks for it by number, with SO_REUSEADDR, listen there.
    """
    holder = socket.socket()
    atexit.register(holder.close)
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return holder.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition, what, timeout_s=90):
    """Poll until ``condition()`` is truthy, and return its value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"gave up waiting for {what}")
        time.sleep(0.05)
    return value


def services_in(folder):
    """The processes whose state folder is under ``folder``."""
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            found += [path] * (f"--state\0{folder}".encode() in path.read_bytes())
        except OSError:
            continue  # It has just ended.
    return found
