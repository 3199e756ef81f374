"""An MQTT broker inside this process, on a loopback port."""

import asyncio
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from amqtt.broker import Broker

LOOPBACK = "127.0.0.1"
_PATIENCE_S = 30


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


@contextmanager
def embedded_broker() -> Iterator[str]:
    """Yields the broker's URL. It runs on a daemon thread, so it cannot outlive the process."""
    for name in ("amqtt", "transitions"):  # They report every client that leaves as a fault.
        logging.getLogger(name).setLevel(logging.CRITICAL)
    address = f"{LOOPBACK}:{free_port()}"
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="broker", daemon=True).start()
    try:
        broker = asyncio.run_coroutine_threadsafe(_start(address), loop).result(_PATIENCE_S)
        try:
            yield f"mqtt://{address}"
        finally:
            with suppress(TimeoutError):
                asyncio.run_coroutine_threadsafe(_stop(broker), loop).result(_PATIENCE_S)
    finally:
        loop.call_soon_threadsafe(loop.stop)


async def _start(address: str) -> Broker:
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": address}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    await broker.start()
    return broker


async def _stop(broker: Broker) -> None:
    await broker.shutdown()
    others = asyncio.all_tasks() - {asyncio.current_task()}
    for task in others:
        task.cancel()
    await asyncio.gather(*others, return_exceptions=True)
