"""What the modem heard: as a table, and as a plot."""

import numpy as np
from matplotlib.figure import Figure

from uwa_jax.modem.receiver import Reception
from uwa_jax.report.table import aligned
from uwa_jax.scenario import Scenario


def frames_table(reception: Reception, scenario: Scenario) -> str:
    header = ["time s", "frame", "SNR dB", "Doppler scale", "closing m/s", "hydrophone", "CRC"]
    rows = (
        [
            f"{frame.time_s:.3f}",
            "?" if frame.number is None else str(frame.number),
            f"{frame.snr_db:.1f}",
            f"{frame.doppler_scale:+.2e}",
            f"{frame.doppler_scale * scenario.sound_speed_mps:+.2f}",
            str(frame.hydrophone),
            "ok" if frame.crc_ok else "failed",
        ]
        for frame in reception.frames
    )
    return aligned([header, *rows])


def reception_figure(reception: Reception, scenario: Scenario) -> Figure:
    assert reception.paths is not None and reception.symbols is not None
    figure = Figure(figsize=(12, 3.9), layout="constrained")
    channel, constellation, over_time = figure.subplots(1, 3, width_ratios=[1.3, 1, 1.1])
    gain, delay_s, scale = map(np.asarray, reception.paths)
    level_db = 20 * np.log10(np.abs(gain) / np.abs(gain).max())
    speed_mps, size = scale * scenario.sound_speed_mps, 4 * np.maximum(32 + level_db, 2)
    dots = channel.scatter(1e3 * delay_s, speed_mps, size, level_db, vmin=-30, vmax=0)
    channel.set(xlabel="Delay (ms)", ylabel="Closing speed (m/s)", title="Estimated paths")
    figure.colorbar(dots, ax=channel, label="Power (dB)")
    constellation.plot(reception.symbols.real, reception.symbols.imag, ".", markersize=2)
    constellation.set(xlim=(-2, 2), ylim=(-2, 2), aspect="equal", title="Equalised symbols")
    constellation.set(xlabel="In phase", ylabel="Quadrature")
    for crc_ok, style, label in ((True, "C0o", "CRC ok"), (False, "C3x", "CRC failed")):
        frames = [frame for frame in reception.frames if frame.crc_ok == crc_ok]
        over_time.plot([f.time_s for f in frames], [f.snr_db for f in frames], style, label=label)
    over_time.set(xlabel="Time (s)", ylabel="SNR in the band (dB)", title="Frames")
    over_time.legend()
    for axes in (channel, constellation, over_time):
        axes.grid(alpha=0.3)
    return figure
