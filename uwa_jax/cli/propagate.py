"""`uwa-jax propagate`."""

from uwa_jax.cli.common import SCENARIO_FLAGS, SITE_FLAGS, start_site
from uwa_jax.cli.flagset import Command, Flag, Values, flags_of, pick, require
from uwa_jax.formats.files import path_of, write_new
from uwa_jax.modem.settings import PropagateSettings


def _run(values: Values) -> None:
    out, site = path_of(require(values, "out", "rx.wav")), start_site(values, PropagateSettings)
    from uwa_jax.formats.audio import encode_audio, require_audio_name
    from uwa_jax.runs.modem import propagate

    require_audio_name(out)
    audio = propagate(values["WAV"], site, **pick(values, PropagateSettings))
    write_new(out, encode_audio(audio, out, bits=24))
    print(f"Wrote {out}: {len(audio.samples) / audio.sample_rate_hz:.2f} s")


COMMAND = Command(
    summary="Pass audio through a simulated sea, with noise.",
    example="uwa-jax propagate tx.wav --snr_db=12 --doppler_spread=5e-5 --out=rx.wav",
    groups={
        "Propagate": [
            Flag("out", "The .wav or .flac file to write."),
            *flags_of(PropagateSettings),
        ],
        **SCENARIO_FLAGS,
        **SITE_FLAGS,
    },
    run=_run,
    operand="WAV",
)
