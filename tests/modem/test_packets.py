import zlib

import numpy as np
import pytest

from uwa_jax.modem import packets


def assemble(heard):
    assembler = packets.Assembler()
    ended = [one for time_s, packet in heard for one in assembler.add(time_s, packet, 0.5)]
    return [message for message, _ in ended + assembler.overdue(np.inf)]


@pytest.mark.parametrize("seed", range(20))
def test_what_arrives_is_in_place_and_what_is_lost_is_named(seed):
    rng = np.random.default_rng(seed)
    data = rng.bytes(rng.choice([0, 1, 26, 27, 300]))
    frames = packets.pack(data, 40, 1)
    kept = [k for k in range(len(frames)) if rng.random() < 0.7] or [0]
    heard = [(start + 0.503 * k, packets.unpack(frames[k])) for start in (3, 60) for k in kept]
    first, again = assemble(heard)
    lost = {byte for part in first.missing for byte in part}
    assert lost == {byte for byte in range(len(data)) if byte // 26 not in kept}
    assert first.data == again.data == bytes(0 if k in lost else b for k, b in enumerate(data))
    assert first.whole == (len(kept) == len(frames))


def test_a_flipped_bit_a_forged_frame_and_a_newer_version_are_caught():
    def sealed(body):
        return body + zlib.crc32(body).to_bytes(4)

    (frame,) = packets.pack(b"hello", 40, 1)
    assert packets.unpack(frame[:12] + b"?" + frame[13:]) is None
    forged = packets.unpack(sealed(frame[:-4].replace(b"hello", b"jello")))
    assert not assemble([(0, forged)])[0].whole
    with pytest.raises(ValueError, match="version 3"):
        packets.unpack(sealed(b"\3" + frame[1:-4]))
