"""From audio to messages, in one pass and in memory that does not grow with the recording."""

import functools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from uwa_jax.channel.paths import Paths
from uwa_jax.modem import estimation, packets, passband, tracking
from uwa_jax.modem.frame import Frame
from uwa_jax.modem.sync import Candidate, Detector
from uwa_jax.receivers.equalised import Equaliser
from uwa_jax.receivers.soft import llrs

# A pilot is real if its paths hold this many times a sample's noise. Chance gives 15 to 35.
_LEAST_PILOT_ENERGY = 60
_FRAMES_IN_A_STRETCH = 4


@dataclass(frozen=True, kw_only=True)
class FrameReport:
    """`snr_db` is signal over the noise in the band. `number` is None where the CRC failed."""

    time_s: float
    snr_db: float
    doppler_scale: float
    hydrophone: int
    crc_ok: bool
    number: int | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Reception:
    """`paths` and `symbols` are the first good frame's channel and symbol estimates, or else the
    first frame's. `problems` is empty only if something was heard and all of it arrived whole."""

    messages: tuple[packets.Message, ...]
    frames: tuple[FrameReport, ...]
    problems: tuple[str, ...]
    paths: Paths | None
    symbols: np.ndarray | None


class _Heard(NamedTuple):
    report: FrameReport
    packet: packets.Packet | None
    paths: Paths
    symbols: np.ndarray


class Listener:
    def __init__(
        self, frame: Frame, F: np.ndarray, equalise: Equaliser, sample_rate_hz: float
    ) -> None:
        passband.require_rate(frame.scenario, sample_rate_hz)
        self.frame, self._F, self._equalise = frame, F, equalise
        self._front_end = passband.Downconverter(frame.scenario, sample_rate_hz)
        self._detector = Detector(frame, self._front_end.rate_hz)
        self._is_silent = True

    def listen(self, pieces: Iterable[np.ndarray]) -> Reception:
        """Pieces of audio are (samples, hydrophones)."""
        reports, heard, shown = [], [], None
        for one in self._frames(self._front_end.stream(map(self._note_level, pieces))):
            reports.append(one.report)
            if one.packet:
                heard.append((one.report.time_s, one.packet))
            if shown is None or (one.packet and not shown.packet):
                shown = one
        messages = packets.assemble(heard, self.frame.duration_s)
        return Reception(
            messages=tuple(messages),
            frames=tuple(reports),
            problems=tuple(self._problems(messages, reports)),
            paths=shown.paths if shown else None,
            symbols=shown.symbols if shown else None,
        )

    def _note_level(self, piece: np.ndarray) -> np.ndarray:
        piece = np.nan_to_num(piece, nan=0, posinf=0, neginf=0)
        self._is_silent &= not np.ptp(piece, axis=0).any()
        return piece

    def _frames(self, baseband: Iterable[np.ndarray]) -> Iterator[_Heard]:
        per_period, spacing = self._detector.per_period, self._detector.spacing
        # Late echoes of a decoded frame's pilot are not new frames.
        shadow, free_from = 0.7 * self.frame.length * per_period, -math.inf
        for first, stretch, own in self._stretches(baseband):
            candidates = self._detector.find(stretch)
            tried: list[Candidate] = []
            for leader in candidates:
                if (
                    leader in tried
                    or leader.position not in own
                    or first + leader.position < free_from
                ):
                    continue
                # The strongest first, among all hydrophones and echoes of about this moment.
                near = [
                    c
                    for c in candidates
                    if 0 <= c.position - leader.position < shadow / 2 + spacing
                ]
                tried += near
                near.sort(key=lambda candidate: -candidate.strength)
                if heard := self._first_good(stretch, first, near[: 2 * stretch.shape[1]]):
                    yield heard
                    start = heard.report.time_s * self._front_end.rate_hz
                    free_from = start + (shadow if heard.packet else shadow / 2)

    def _stretches(self, baseband: Iterable[np.ndarray]) -> Iterator[tuple[int, np.ndarray, range]]:
        """Overlapping stretches: the first sample's number, the samples, and the positions that
        this stretch answers for. Any frame that starts there is whole within it."""
        reach = estimation.lead(self.frame) + passband.pulse_span(self.frame.scenario)
        before = math.ceil(1.2 * reach * self._detector.per_period)
        frame = math.ceil(estimation.n_received(self.frame) * self._detector.per_period)
        own = range(before, before + _FRAMES_IN_A_STRETCH * frame)
        size, first, held = own.stop + 2 * frame + before, -before, None
        for piece in baseband:
            held = (
                np.pad(piece, ((before, 0), (0, 0)))
                if held is None
                else np.concatenate([held, piece])
            )
            while len(held) >= size:
                yield first, held[:size], own
                first, held = first + len(own), held[len(own) :]
        if held is not None:
            yield first, np.pad(held, ((0, frame), (0, 0))), range(before, len(held))

    def _first_good(self, stretch: np.ndarray, first: int, near: list[Candidate]) -> _Heard | None:
        """The first candidate to pass its CRC; failing that, the first with a real pilot."""
        failed = None
        for candidate in near:
            heard = self._hear(stretch[:, candidate.hydrophone], first, candidate)
            if heard and heard.packet:
                return heard
            failed = failed or heard
        return failed

    def _hear(self, baseband: np.ndarray, first: int, candidate: Candidate) -> _Heard | None:
        frame, scenario, rate_hz = self.frame, self.frame.scenario, self._front_end.rate_hz
        # The strongest path's Doppler is taken out, so that the filter stays matched.
        stretch, lead = 1 + candidate.scale, estimation.lead(frame)
        per_period = self._detector.per_period / stretch
        level = baseband * passband.carrier(
            -candidate.scale * scenario.carrier_hz / rate_hz, 0, len(baseband)
        )
        positions = candidate.position + per_period * (
            np.arange(estimation.n_received(frame)) - lead
        )
        received = passband.matched_filter(level, positions, per_period, scenario)
        received, sounding = _sound(frame, received, np.float32(-candidate.scale))
        if float(sounding.signal) * len(frame.pilot) < _LEAST_PILOT_ENERGY * float(sounding.noise):
            return None
        bits, paths, symbols = jax.device_get(
            _decode(frame, self._equalise, self._F, received, sounding)
        )
        packet = packets.unpack(np.packbits(bits.astype(np.uint8)).tobytes())
        gain, delay, scale = (field[paths.gain != 0] for field in paths)
        scale = (1 + scale) * stretch - 1
        duty = (len(frame.pilot) + frame.n_blocks * scenario.n_symbols) / frame.length
        symbol_snr = float(sounding.signal / sounding.noise) / (1 - scenario.roll_off / 4)
        report = FrameReport(
            time_s=(first + candidate.position) / rate_hz,
            snr_db=10 * math.log10(symbol_snr * duty / (1 + scenario.roll_off)),
            doppler_scale=float(np.average(scale, weights=np.abs(gain) ** 2)),
            hydrophone=candidate.hydrophone,
            crc_ok=packet is not None,
            number=packet.number if packet else None,
        )
        return _Heard(
            report, packet, Paths(gain, (delay - lead) * scenario.symbol_period_s, scale), symbols
        )

    def _problems(
        self, messages: list[packets.Message], reports: list[FrameReport]
    ) -> Iterator[str]:
        scenario, frame_s = self.frame.scenario, self.frame.duration_s
        if self._is_silent:
            yield "the recording is silent: check the hydrophone and the recorder's input"
        elif not reports:
            yield (
                f"no signal was found, only noise: no pilot in {scenario.bandwidth_hz:g} Hz around "
                f"{scenario.carrier_hz:g} Hz. Check that the scenario is the transmitter's, "
                f"and that the speed is within max_speed_knots, {scenario.max_speed_knots:g}"
            )
        elif not messages:
            snr_db = max(report.snr_db for report in reports)
            cure = "the waveform or the scenario is probably not the transmitter's"
            cure = cure if snr_db > 6 else "the signal is too weak, or the waveform is wrong"
            yield f"found {len(reports)} frame(s) at up to {snr_db:.0f} dB, and no good CRC: {cure}"
        for index, message in enumerate(messages, 1):
            if message.missing:
                frames = ", ".join(map(str, message.missing_frames[:20])) + ", ..." * (
                    len(message.missing_frames) > 20
                )
                ranges = ", ".join(f"{part.start}-{part.stop - 1}" for part in message.missing)
                yield f"message {index} is missing frame(s) {frames}: bytes {ranges} are zeros"
            elif not message.whole:
                yield f"message {index} fails its CRC although each frame passed: do not trust it"
        gaps_s = [m.time_s + number * frame_s for m in messages for number in m.missing_frames]
        for report in reports:
            if (
                messages
                and not report.crc_ok
                and all(abs(report.time_s - t) > frame_s for t in gaps_s)
            ):
                yield f"a frame at {report.time_s:.2f} s failed its CRC: a message may be missing"


@functools.partial(jax.jit, static_argnames="frame")
def _sound(frame: Frame, received: Array, centre_scale: Array) -> tuple[Array, estimation.Sounding]:
    with jax.default_matmul_precision("highest"):
        received = tracking.unit_power(frame, received)
        return received, estimation.sound(frame, received, centre_scale)


@functools.partial(jax.jit, static_argnames=("frame", "equalise"))
def _decode(
    frame: Frame, equalise: Equaliser, F: Array, received: Array, sounding: estimation.Sounding
) -> tuple[Array, estimation.Estimate, Array]:
    with jax.default_matmul_precision("highest"):
        paths, sent = tracking.track(frame, F, received, sounding)
        output = tracking.equalise_frame(frame, F, received, paths, sent, sounding.noise, equalise)
    bits = frame.decode(llrs(output.estimate, output.variance, frame.constellation))
    return bits, paths, output.estimate.ravel()
