"""Every message of our own, and the topics they travel on: ``zonewatch/v1/{substation}/{channel}``."""

from dataclasses import dataclass
from enum import StrEnum
from typing import TypeVar

import msgpack

from zonewatch.errors import InputError, MessageError
from zonewatch.records import from_plain, to_plain
from zonewatch.reports import Report

TOPIC_ROOT = "zonewatch/v1"
MAX_MESSAGE_BYTES = 1 << 20


class Channel(StrEnum):
    REPORT = "report"
    RECEIPT = "receipt"
    STATUS = "status"
    INCIDENT = "incident"


@dataclass(frozen=True, kw_only=True)
class Message:
    sender: str
    """A gateway's substation, or the coordinator's name."""
    boot_id: str
    sequence: int
    bundle_id: str


@dataclass(frozen=True, kw_only=True)
class ReportMessage(Message):
    """Agent to coordinator. ``sequence`` counts reports, across restarts; a resent one keeps its number."""

    report: Report
    after_s: int | None = None
    """The interval of the unconfirmed report before this one, if any.

    A coordinator that has not got that far knows that the broker lost something. It passes over this
    report and repeats its receipt, and the agent sends again from there.
    """


@dataclass(frozen=True, kw_only=True)
class Receipt(Message):
    """Coordinator to agent: every report up to this interval is stored and may leave the outbox."""

    through_s: int


@dataclass(frozen=True, kw_only=True)
class Status(Message):
    """An agent's health, retained. Its last will is the same with ``online`` false."""

    online: bool
    version: str = ""
    backlog: int = 0
    dropped_reports: int = 0
    rejected_messages: int = 0
    meter_link_up: bool = True
    silent_meters: tuple[str, ...] = ()
    down_meters: tuple[str, ...] = ()
    """Meters whose last gasp has arrived, told at once rather than at the end of the interval."""


M = TypeVar("M", bound=Message)


def topic(substation: str, channel: Channel) -> str:
    """The topic of one substation's channel; ``+`` as the substation subscribes to all."""
    return f"{TOPIC_ROOT}/{substation}/{channel}"


def parse_topic(name: str) -> tuple[str, Channel]:
    substation, _, channel = name.removeprefix(f"{TOPIC_ROOT}/").partition("/")
    if not name.startswith(f"{TOPIC_ROOT}/") or channel not in set(Channel):
        raise MessageError(f"{name[:200]!r} is not a zonewatch topic.")
    return substation, Channel(channel)


def encode(message: Message) -> bytes:
    return bytes(msgpack.packb(to_plain(message), use_single_float=True))


def decode(kind: type[M], payload: bytes) -> M:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise MessageError(f"The message has {len(payload)} bytes; the limit is {MAX_MESSAGE_BYTES}.")
    try:
        return from_plain(kind, msgpack.unpackb(payload))
    except (ValueError, msgpack.UnpackException) as error:
        raise MessageError(f"The message is not msgpack ({type(error).__name__}).") from None
    except InputError as error:
        raise MessageError(*error.problems[:5]) from None
