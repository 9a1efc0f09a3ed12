"""Recordings: whatever `soundfile` reads, and WAV or FLAC to write."""

import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from uwa_jax.errors import InputError
from uwa_jax.formats.files import reading
from uwa_jax.modem.settings import MAX_SAMPLE_RATE_HZ
from uwa_jax.modem.transmitter import Audio

MAX_HYDROPHONES = 64
PIECE = 2**16


class Recording:
    """An audio file, to be read once from start to end."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with reading(path, "a WAV or FLAC recording"):
            self._bytes = _MendedWav(path)
            try:
                self._file = soundfile.SoundFile(self._bytes)
            except soundfile.LibsndfileError as error:
                self._bytes.close()
                raise ValueError(error.error_string) from None
            if self._file.channels > MAX_HYDROPHONES or self._file.samplerate > MAX_SAMPLE_RATE_HZ:
                raise InputError(
                    f"the limits are {MAX_HYDROPHONES} channels and {MAX_SAMPLE_RATE_HZ:,} Hz"
                )
        self.sample_rate_hz, self.n_samples = self._file.samplerate, self._file.frames

    def pieces(self) -> Iterator[np.ndarray]:
        """Each is (samples, hydrophones). A file that breaks off gives what came before."""
        done = 0
        with self._bytes, self._file:
            while True:
                piece = np.full((PIECE, self._file.channels), np.nan, np.float32)
                try:
                    count, is_broken = len(self._file.read(out=piece)), False
                except soundfile.LibsndfileError:
                    count, is_broken = int(np.isfinite(piece[:, 0]).sum()), True
                if count:
                    yield piece[:count]
                done += count
                if is_broken and self.n_samples < 2**62:
                    seconds = done / self.sample_rate_hz
                    warnings.warn(
                        f"{self.path} is cut short or damaged after {seconds:.1f} s", stacklevel=2
                    )
                if is_broken or count < PIECE:
                    return


def encode_audio(audio: Audio, path: Path, bits: int) -> bytes:
    kind = require_audio_name(path)
    buffer = io.BytesIO()
    try:
        soundfile.write(buffer, *audio, subtype=f"PCM_{bits}", format=kind)
    except soundfile.LibsndfileError as error:
        raise InputError(f"{path}: {error.error_string} Use .wav") from None
    return buffer.getvalue()


def require_audio_name(path: Path) -> str:
    if path.suffix.lower() not in (".wav", ".flac"):
        raise InputError(f"{path}: end the name in .wav or .flac")
    return path.suffix[1:].upper()


class _MendedWav(io.FileIO):
    """A recorder that loses power leaves its WAV header saying less than the file holds. This
    shows such a header with the true length, and any other file as it is."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._patch: dict[int, int] = {}
        size, head = path.stat().st_size, self.read(12)
        while head[:4] == b"RIFF" and len(chunk := self.read(8)) == 8:
            start, length = self.tell(), int.from_bytes(chunk[4:], "little")
            self.seek(start + length + length % 2)
            if chunk[:4] == b"data":
                if not self._is_at_chunk(size):
                    whole = min(size - start, 2**32 - 1).to_bytes(4, "little")
                    self._patch = dict(enumerate(whole, start - 4))
                break
        self.seek(0)

    def _is_at_chunk(self, size: int) -> bool:
        chunk = self.read(8)
        is_named = len(chunk) == 8 and all(32 <= byte < 127 for byte in chunk[:4])
        return is_named and self.tell() + int.from_bytes(chunk[4:], "little") <= size

    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), super().readinto(buffer) or 0
        for position, byte in self._patch.items():
            if start <= position < start + count:
                memoryview(buffer)[position - start] = byte
        return count
