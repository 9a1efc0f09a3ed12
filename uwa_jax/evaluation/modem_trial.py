"""Whole frames through the real transmitter, the sea in passband and the real receiver."""

from collections.abc import Iterator, Sequence

import numpy as np

from uwa_jax.audio import Audio
from uwa_jax.evaluation.trial import Counts
from uwa_jax.modem import packets, passband
from uwa_jax.modem.block_frame import default_waveform
from uwa_jax.modem.modes import Mode
from uwa_jax.modem.packets import Message
from uwa_jax.modem.receive.listener import Listener
from uwa_jax.modem.receive.reception import Event, Heard
from uwa_jax.modem.spread_frame import frame_of, spread_link
from uwa_jax.modem.transmit import spread
from uwa_jax.receivers import lmmse
from uwa_jax.sites.crossing import Crossed, Sea

# The receiver is not told the start, which is up to this long into the recording.
_LATEST_START_S = 0.3


class ModemTrial:
    """Each channel carries one message of `units` frames in each mode.

    A lost frame gives nothing, so its bits count as coin tosses: half of them are errors.
    """

    def __init__(
        self, sea: Sea, modes: Sequence[Mode], snr_db: Sequence[float], frames: int
    ) -> None:
        self.sea, self.modes, self._snr_db, self.units = sea, modes, snr_db, frames
        self.shape = len(snr_db), 1, len(modes)
        self.bits_per_unit = np.array([8 * payload_bytes(mode) for mode in modes])
        period_s = spread_link(sea.channels.scenario).symbol_period_s
        self.bit_rates_bps = self.bits_per_unit / [mode.n_samples * period_s for mode in modes]

    def batch_size(self) -> int:
        return 1

    def count(self, channels: np.ndarray, snrs: np.ndarray, into: Counts) -> Iterator[None]:
        for row, channel in enumerate(channels.tolist()):
            for column, mode in enumerate(self.modes):
                data, crossed = _send(self.sea, mode, self.units * payload_bytes(mode), channel)
                for snr in snrs:
                    lost = self.units - _arrived(
                        _listen(self.sea, crossed.at(self._snr_db[snr])), data
                    )
                    into.block_errors[row, snr, 0, column] = lost
                    into.bit_errors[row, snr, 0, column] = lost * self.bits_per_unit[column] / 2
                    yield


def delivers(sea: Sea, mode: Mode, n_bytes: int, snr_db: float, draw: int) -> bool:
    """Whether one message arrives whole through this draw."""
    data, crossed = _send(sea, mode, n_bytes, draw)
    events = _listen(sea, crossed.at(snr_db))
    return any(
        isinstance(event, Message) and event.whole and event.data == data for event in events
    )


def _send(sea: Sea, mode: Mode, n_bytes: int, draw: int) -> tuple[bytes, Crossed]:
    scenario, rng = sea.channels.scenario, np.random.default_rng([sea.seed, 3, draw])
    rate_hz = passband.usual_rate_hz(scenario)
    wait, data = round(rng.uniform(0, _LATEST_START_S) * rate_hz), rng.bytes(n_bytes)
    sent = np.pad(spread.to_audio(data, mode, scenario, rate_hz).samples, (wait, 0))
    return data, sea.cross(Audio(sent, rate_hz), draw)


def _listen(sea: Sea, audio: Audio) -> Iterator[Event]:
    scenario, (samples, rate_hz) = sea.channels.scenario, audio
    listener = Listener(
        scenario, default_waveform(scenario), lmmse.BY_CHOLESKY, rate_hz, samples.shape[1]
    )
    return listener.listen([samples])


def payload_bytes(mode: Mode) -> int:
    return frame_of(mode).n_bytes - packets.OVERHEAD


def _arrived(events: Iterator[Event], data: bytes) -> int:
    """How many of a message's frames came with their right bytes."""
    heard = {event.packet for event in events if isinstance(event, Heard) and event.packet}
    return sum(data[p.number * len(p.payload) :].startswith(p.payload) for p in heard)
