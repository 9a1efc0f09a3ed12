"""A message cut into frames' worth of bytes, and put back together."""

import struct
import zlib
from dataclasses import dataclass, field
from typing import NamedTuple

from uwa_jax.errors import InputError

FRAME_VERSION = 1
MAX_MESSAGE_BYTES = 1_000_000
# The version, the message's CRC-32, its length in three bytes, and the frame's number.
_HEADER = struct.Struct(">BI3sH")
OVERHEAD = _HEADER.size + 4


class Packet(NamedTuple):
    message_crc: int
    message_length: int
    number: int
    payload: bytes


@dataclass(frozen=True, kw_only=True)
class Message:
    """`data` has the length that was sent, with zeros in each `missing` range of bytes.

    It is `whole` if no frame is missing and the CRC over all of it matches.
    """

    data: bytes
    whole: bool
    time_s: float
    missing: tuple[range, ...]
    missing_frames: tuple[int, ...]


def pack(data: bytes, frame_bytes: int) -> list[bytes]:
    room, identity = frame_bytes - OVERHEAD, (zlib.crc32(data), len(data).to_bytes(3))
    bodies = (
        _HEADER.pack(FRAME_VERSION, *identity, number)
        + data[start : start + room].ljust(room, b"\0")
        for number, start in enumerate(range(0, max(len(data), 1), room))
    )
    return [body + zlib.crc32(body).to_bytes(4) for body in bodies]


def unpack(frame: bytes) -> Packet | None:
    """None unless the frame's CRC matches."""
    body = frame[:-4]
    if zlib.crc32(body).to_bytes(4) != frame[-4:]:
        return None
    version, crc, length, number = _HEADER.unpack_from(body)
    if version != FRAME_VERSION:
        raise InputError(f"its frames have version {version}, and this uwa-jax reads 1: upgrade it")
    return Packet(crc, int.from_bytes(length), number, body[_HEADER.size :])


@dataclass
class _Sending:
    """One transmission of a message, as far as it has been heard."""

    start_s: float
    last_s: float
    packets: list[Packet] = field(default_factory=list)


def assemble(heard: list[tuple[float, Packet]], frame_s: float) -> list[Message]:
    """The messages that these packets, with their times, belong to. A repeat is a new message."""
    sendings: list[_Sending] = []
    latest: dict[tuple[int, int], _Sending] = {}
    for time_s, packet in heard:
        sending = latest.get(packet[:2])
        # Doppler and clocks stretch a gap by far less than a tenth.
        due_s = (packet.number - sending.packets[-1].number) * frame_s if sending else 0
        if (
            not sending
            or due_s <= 0
            or abs(time_s - sending.last_s - due_s) > frame_s / 2 + due_s / 10
        ):
            sending = latest[packet[:2]] = _Sending(time_s - packet.number * frame_s, time_s)
            sendings.append(sending)
        sending.packets.append(packet)
        sending.last_s = time_s
    return [_message(sending) for sending in sendings]


def _message(sending: _Sending) -> Message:
    crc, length, _, payload = sending.packets[0]
    room, payloads = len(payload), {packet.number: packet.payload for packet in sending.packets}
    numbers = range(max(-(-length // room), 1))
    data = b"".join(payloads.get(number, bytes(room)) for number in numbers)[:length]
    lost = tuple(number for number in numbers if number not in payloads)
    missing: list[range] = []
    for number in lost:
        start = (
            missing.pop().start if missing and missing[-1].stop == number * room else number * room
        )
        missing.append(range(start, min((number + 1) * room, length)))
    whole = not lost and zlib.crc32(data) == crc
    return Message(
        data=data, whole=whole, time_s=sending.start_s, missing=tuple(missing), missing_frames=lost
    )
