"""The modes of version 2 frames. Recordings depend on their layouts, which never change."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Mode:
    """`pilot_share` is of the power. `peak_db` limits the envelope over its mean.

    `needs_snr_db` is the SNR of a frame, summed over the hydrophones, from which it nearly always
    arrives through a fading sea. It only words the advice on a lost frame.
    """

    name: str
    n_samples: int
    constellation: str
    lifting: int
    n_codewords: int
    pilot_share: float
    peak_db: float
    needs_snr_db: float


# Slowest first.
MODES = {
    mode.name: mode
    for mode in (
        Mode(
            name="slow",
            n_samples=4800,
            constellation="qpsk",
            lifting=36,
            n_codewords=1,
            pilot_share=0.45,
            peak_db=4.6,
            needs_snr_db=-4,
        ),
        Mode(
            name="medium",
            n_samples=2400,
            constellation="qpsk",
            lifting=96,
            n_codewords=1,
            pilot_share=0.35,
            peak_db=4.6,
            needs_snr_db=4,
        ),
        Mode(
            name="fast",
            n_samples=1400,
            constellation="16qam",
            lifting=92,
            n_codewords=2,
            pilot_share=0.25,
            peak_db=7.5,
            needs_snr_db=13,
        ),
    )
}
