"""From audio to messages, in one pass and in memory that does not grow with the recording."""

import collections
import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from uwa_jax.modem import passband
from uwa_jax.modem.modes import MODES
from uwa_jax.modem.receive.blocks.listener import BlockListener
from uwa_jax.modem.receive.bookkeeping import Bookkeeper
from uwa_jax.modem.receive.cleaning import SnapLimiter
from uwa_jax.modem.receive.reception import Event, Heard
from uwa_jax.modem.receive.spread.listener import SpreadListener
from uwa_jax.receivers.receiver import Receiver
from uwa_jax.scenario import Scenario

# Audio is taken this many samples at a time, however it comes.
_PIECE = 2**13
# A sample this near a piece's extreme, as a share of its range, is at the recorder's limit.
_AT_THE_LIMIT = 3e-4
# Float files may be at any level. Past this, squares of sums overflow float32.
_LOUDEST = 1e12


class _Clipping(NamedTuple):
    end_s: float
    shares: np.ndarray


class Listener:
    """Listens for every version and mode at once. `F` and `receiver` serve version 1."""

    def __init__(
        self,
        scenario: Scenario,
        F: np.ndarray,
        receiver: Receiver,
        sample_rate_hz: float,
        hydrophones: int,
    ) -> None:
        passband.require_rate(scenario, sample_rate_hz)
        self._rate_hz, self._books = sample_rate_hz, Bookkeeper(scenario)
        self._snaps = SnapLimiter(sample_rate_hz, scenario.bandwidth_hz, hydrophones)
        self._plain, self._cleaned = (
            passband.Downconverter(scenario, sample_rate_hz, hydrophones) for _ in range(2)
        )
        baseband = self._plain.rate_hz, hydrophones
        self._blocks = BlockListener(scenario, F, receiver, *baseband)
        self._modes = [SpreadListener(mode, scenario, *baseband) for mode in MODES.values()]
        self._waiting: list[Heard] = []
        self._clipping: collections.deque[_Clipping] = collections.deque()
        self._time_s, self._is_silent = 0.0, True

    def listen(self, pieces: Iterable[np.ndarray]) -> Iterator[Event]:
        """Pieces of audio are (samples, hydrophones)."""
        for piece in _even(pieces):
            piece = np.clip(np.nan_to_num(piece, nan=0, posinf=0, neginf=0), -_LOUDEST, _LOUDEST)
            self._note_level(piece)
            self._hear(self._plain.push(piece), self._cleaned.push(self._snaps.push(piece)), False)
            settled_s = min(self._blocks.settled_s, *(one.settled_s for one in self._modes))
            yield from self._release(settled_s)
            yield from self._books.advance(settled_s)
        cleaned = [self._cleaned.push(self._snaps.finish()), self._cleaned.finish()]
        self._hear(self._plain.finish(), np.concatenate(cleaned), True)
        yield from self._release(math.inf)
        yield from self._books.finish(self._is_silent)

    def _hear(self, plain: np.ndarray, cleaned: np.ndarray, is_last: bool) -> None:
        for listener in self._modes:
            for heard in listener.push(cleaned, is_last):
                self._waiting.append(heard)
                if heard.packet:
                    self._blocks.ignore(heard.report.time_s, heard.end_s)
        self._waiting += self._blocks.push(plain, is_last)

    def _release(self, settled_s: float) -> Iterator[Event]:
        """In order of time, although each kind of frame is found with its own delay."""
        self._waiting.sort(key=lambda heard: heard.end_s)
        while self._waiting and self._waiting[0].end_s <= settled_s:
            heard = self._waiting.pop(0)
            report = heard.report
            shares = [
                piece.shares[report.hydrophone]
                for piece in self._clipping
                if report.time_s < piece.end_s < heard.end_s + _PIECE / self._rate_hz
            ]
            report = dataclasses.replace(report, clipped=float(np.median(shares or [0])))
            yield from self._books.add(heard._replace(report=report))
        longest_s = max(self._blocks.frame_s, *(one.frame_s for one in self._modes))
        while self._clipping and self._clipping[0].end_s < settled_s - longest_s:
            self._clipping.popleft()

    def _note_level(self, piece: np.ndarray) -> None:
        by_phone = np.ascontiguousarray(piece.T)
        low, high = by_phone.min(axis=1, keepdims=True), by_phone.max(axis=1, keepdims=True)
        self._is_silent &= bool((low == high).all())
        near = _AT_THE_LIMIT * (high - low)
        shares = np.mean((by_phone < low + near) | (by_phone > high - near), axis=1)
        self._time_s += len(piece) / self._rate_hz
        self._clipping.append(_Clipping(self._time_s, shares))


def _even(pieces: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """The same audio in pieces of one size, so that a pipe gives what a file does."""
    held = None
    for piece in pieces:
        held = piece if held is None else np.concatenate([held, piece])
        while len(held) >= _PIECE:
            yield held[:_PIECE]
            held = held[_PIECE:]
    if held is not None and len(held):
        yield held
