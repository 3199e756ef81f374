"""Reading MQTT packets in bounded memory.

MQTT 3.1.1 cannot tell a broker how large a message may be, and paho holds whatever arrives, up to
256 MiB. This reader sits between paho and its socket and cuts a packet short. The message is still
delivered, still too large to be accepted, and so is counted and acknowledged like any other bad one.
"""

from collections.abc import Callable

READ_BYTES = 1 << 16
MAX_HEADER_BYTES = 5
MAX_TOPIC_AND_ID_BYTES = 2 + 0xFFFF + 2


class PacketReader:
    def __init__(self, receive: Callable[[int], bytes], max_payload_bytes: int) -> None:
        """``receive`` reads a socket that does not block."""
        self._receive = receive
        self._limit = MAX_TOPIC_AND_ID_BYTES + max_payload_bytes + 1
        self._buffer = bytearray()
        self._to_pass = 0
        self._to_skip = 0
        self.starved = True
        """Whether the last read found nothing waiting."""

    def read(self, count: int) -> bytes:
        """Like ``socket.recv``: empty at the end of the stream, ``BlockingIOError`` if nothing is ready."""
        while not (self._buffer and (self._to_pass or self._start_packet())):
            self.starved = True
            data = self._receive(READ_BYTES)
            if not data:
                return b""
            self._buffer += data
        self.starved = False
        piece = bytes(self._buffer[: min(count, self._to_pass)])
        del self._buffer[: len(piece)]
        self._to_pass -= len(piece)
        return piece

    def _start_packet(self) -> bool:
        """Drop what is left of a long packet, and measure the next. False if more bytes are needed."""
        if self._to_skip:
            skipped = min(self._to_skip, len(self._buffer))
            del self._buffer[:skipped]
            self._to_skip -= skipped
        length = 0
        for place, byte in enumerate(self._buffer[1:MAX_HEADER_BYTES]):
            length |= (byte & 0x7F) << 7 * place
            if byte < 0x80:
                header_bytes = place + 2
                if length > self._limit:
                    shorter = _encode_length(self._limit)
                    self._buffer[1:header_bytes] = shorter
                    header_bytes, length, self._to_skip = 1 + len(shorter), self._limit, length - self._limit
                self._to_pass = header_bytes + length
                return True
        if len(self._buffer) >= MAX_HEADER_BYTES:
            raise ConnectionError("the peer does not speak MQTT")
        return False


def _encode_length(length: int) -> bytes:
    rest, low = divmod(length, 0x80)
    return bytes([low | 0x80]) + _encode_length(rest) if rest else bytes([low])
