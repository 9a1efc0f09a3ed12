"""The modem's three jobs."""

import os
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from uwa_jax.channel.measured import Measured
from uwa_jax.channel.path_table import PathTable
from uwa_jax.channel.paths import Paths, sample_paths
from uwa_jax.channel.site import Site
from uwa_jax.errors import InputError
from uwa_jax.formats.audio import PIECE, Recording
from uwa_jax.formats.files import PathLike, path_of
from uwa_jax.formats.site_loader import ScenarioLike, site_of
from uwa_jax.formats.waveform_file import as_waveform
from uwa_jax.jax_settings import job_settings
from uwa_jax.keys import Stream, key_for
from uwa_jax.modem import passband, sea
from uwa_jax.modem.frame import Frame
from uwa_jax.modem.packets import MAX_MESSAGE_BYTES
from uwa_jax.modem.receiver import Listener, Reception
from uwa_jax.modem.settings import PropagateSettings, ReceiveSettings, TransmitSettings
from uwa_jax.modem.transmitter import Audio, require_length, to_audio, to_peak
from uwa_jax.options import build, number
from uwa_jax.receivers.choice import receiver_for
from uwa_jax.runs.driver import Console, one_blas_thread
from uwa_jax.scenario import Scenario

AudioLike = PathLike | tuple[Any, int]


@job_settings()
def transmit(
    data: bytes, scenario: ScenarioLike | Site = None, waveform: Any = None, **settings: Any
) -> Audio:
    """The passband audio that carries `data`, as `uwa-jax transmit` makes it.

    `waveform` is a name, a path or a matrix. `settings` are the command's flags.
    """
    if not isinstance(data, bytes | bytearray | memoryview):
        raise InputError(f"data must be bytes, not {type(data).__name__}: encode text first")
    if len(data := bytes(data)) > MAX_MESSAGE_BYTES:
        raise InputError(f"the message is past the limit of {MAX_MESSAGE_BYTES:,} bytes: split it")
    site, settings = site_of(scenario, settings)
    rate_hz = build(TransmitSettings, settings).sample_rate_hz or _usual_rate_hz(site.scenario)
    return to_audio(data, Frame(site.scenario), _waveform(waveform, site.scenario), rate_hz)


@job_settings()
def propagate(
    audio: AudioLike,
    scenario: ScenarioLike | Site = None,
    *,
    paths: Paths | None = None,
    **settings: Any,
) -> Audio:
    """`audio` after the sea and its noise, scaled to just under full scale.

    `audio` is a file or (samples, sample_rate_hz). The sea is a draw from the scenario or site,
    unless `paths` gives it. `settings` are the flags of `uwa-jax propagate`.
    """
    site, settings = site_of(scenario, settings)
    checked, (pieces, rate_hz, n_samples) = build(PropagateSettings, settings), _open(audio)
    passband.require_rate(site.scenario, rate_hz)
    require_length(n_samples if n_samples < 2**62 else 0)
    sent = np.nan_to_num(
        np.concatenate([np.zeros(0, "f4"), *(piece.mean(axis=1) for piece in pieces)])
    )
    if not sent.any():
        raise InputError("the audio is silent, so no SNR can be set")
    if paths is None and isinstance(site._links, Measured):
        chance = np.random.default_rng([checked.seed, 1]).random(2)
        heard = sea.through_measured(sent, rate_hz, site._links, chance)
    else:
        paths = _draw_paths(site, checked) if paths is None else paths
        _warn_of_drift(paths, len(sent) / rate_hz, site.scenario)
        heard = sea.through_paths(sent, rate_hz, paths)
    sea.add_noise(heard, sent, rate_hz, site.scenario, checked.snr_db, checked.seed)
    return Audio(to_peak(heard), rate_hz)


@job_settings()
def receive(
    audio: AudioLike,
    scenario: ScenarioLike | Site = None,
    waveform: Any = None,
    *,
    progress: bool = False,
    **settings: Any,
) -> Reception:
    """Every message in `audio`, a file or (samples, sample_rate_hz), as `uwa-jax receive` does.

    The scenario and waveform must be the transmitter's. Check each message's `whole`.
    """
    site, settings = site_of(scenario, settings)
    equalise = receiver_for(build(ReceiveSettings, settings).receiver, 1).equalise
    F, (pieces, rate_hz, n_samples) = _waveform(waveform, site.scenario), _open(audio)
    listener = Listener(Frame(site.scenario), F, equalise, rate_hz)

    def counted() -> Iterator[np.ndarray]:
        done = 0
        for piece in pieces:
            yield piece
            done += len(piece)
            bar.update(done // rate_hz - bar.n)

    total_s = n_samples // rate_hz if n_samples < 2**62 else None
    with one_blas_thread(), Console(progress).bar("receive", "s", total_s, 0) as bar:
        return listener.listen(counted())


def _usual_rate_hz(scenario: Scenario) -> int:
    rate_hz = 48_000
    while rate_hz < 2.2 * passband.top_hz(scenario):
        rate_hz *= 2
    return rate_hz


def _waveform(waveform: Any, scenario: Scenario) -> np.ndarray:
    default = "uwa256" if scenario.n_symbols == 256 else "ifdm"
    return as_waveform(default if waveform is None else waveform, scenario.n_symbols)


def _open(audio: AudioLike) -> tuple[Iterator[np.ndarray], int, int]:
    """Pieces of shape (samples, hydrophones), the sample rate, and the length."""
    if isinstance(audio, str | os.PathLike):
        recording = Recording(path_of(audio))
        return recording.pieces(), recording.sample_rate_hz, recording.n_samples
    if not isinstance(audio, tuple) or len(audio) != 2:
        raise InputError("audio must be a file's path, or a pair (samples, sample_rate_hz)")
    samples, rate_hz = np.asarray(audio[0]), round(number(100, 5e7)("sample_rate_hz", audio[1]))
    samples = samples[:, None] if samples.ndim == 1 else samples
    if samples.ndim != 2 or samples.shape[1] > 64 or samples.dtype.kind not in "iuf":
        raise InputError("samples must be real, of shape (samples,) or (samples, hydrophones)")
    pieces = (samples[k : k + PIECE].astype(np.float32) for k in range(0, len(samples), PIECE))
    return pieces, rate_hz, len(samples)


def _draw_paths(site: Site, settings: PropagateSettings) -> Paths:
    scenario, source = site.scenario, site._evaluation
    key = key_for(settings.seed, Stream.EVALUATION_CHANNELS, 0)
    if isinstance(source, PathTable):
        gain, delay, scale = map(np.asarray, jax.jit(PathTable.paths)(source, key))
        gain, delay, scale = gain[gain != 0], delay[gain != 0].astype(float), scale[gain != 0]
        delay_s = (delay - delay.min()) * scenario.symbol_period_s
        paths = Paths(gain * np.exp(2j * np.pi * scenario.carrier_hz * delay_s), delay_s, scale)
    elif site._is_from_file:
        raise InputError(
            "a stack of matrices says nothing between its blocks, so it cannot carry audio"
        )
    else:
        paths = jax.device_get(jax.jit(sample_paths, static_argnums=1)(key, scenario))
    if settings.doppler_spread is None:
        return paths
    own = np.random.default_rng([settings.seed, 1]).uniform(-1, 1, len(paths.delay_s))
    return paths._replace(doppler_scale=paths.doppler_scale[0] + settings.doppler_spread * own)


def _warn_of_drift(paths: Paths, duration_s: float, scenario: Scenario) -> None:
    drift_s = float(np.ptp(np.asarray(paths.doppler_scale))) * duration_s
    if drift_s > max(scenario.n_guard * scenario.symbol_period_s, 0.02):
        warnings.warn(
            f"the paths drift {1e3 * drift_s:.0f} ms apart over this audio, which is more than the "
            "guard. Real paths keep closer than that: try doppler_spread=5e-5",
            stacklevel=3,
        )
