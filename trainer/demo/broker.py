"""An MQTT broker inside this process, on a loopback port."""

import asyncio
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from amqtt.broker import Broker
from amqtt.errors import BrokerError

LOOPBACK = "127.0.0.1"
_PATIENCE_S = 30
_PORTS_TRIED = 5


@contextmanager
def embedded_broker() -> Iterator[str]:
    """Yields the broker's URL. It runs on a daemon thread, so it cannot outlive the process."""
    for name in ("amqtt", "transitions"):  # They report every client that leaves as a fault.
        logging.getLogger(name).setLevel(logging.CRITICAL)
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="broker", daemon=True).start()
    try:
        broker, address = asyncio.run_coroutine_threadsafe(_start(), loop).result(_PATIENCE_S)
        try:
            yield f"mqtt://{address}"
        finally:
            with suppress(TimeoutError):
                asyncio.run_coroutine_threadsafe(_stop(broker), loop).result(_PATIENCE_S)
    finally:
        loop.call_soon_threadsafe(loop.stop)


async def _start(ports_left: int = _PORTS_TRIED) -> tuple[Broker, str]:
    """amqtt does not tell which port it got for port 0, and one found free may be taken before it binds."""
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        address = f"{LOOPBACK}:{probe.getsockname()[1]}"
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": address}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    try:
        await broker.start()
    except BrokerError:
        if ports_left == 1:
            raise
        return await _start(ports_left - 1)
    return broker, address


async def _stop(broker: Broker) -> None:
    await broker.shutdown()
    others = asyncio.all_tasks() - {asyncio.current_task()}
    for task in others:
        task.cancel()
    await asyncio.gather(*others, return_exceptions=True)
