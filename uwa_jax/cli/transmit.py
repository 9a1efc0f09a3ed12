"""`uwa-jax transmit`."""

from uwa_jax.cli.common import MODEM_WAVEFORM_FLAG, SCENARIO_FLAGS, SITE_FLAGS, start_site
from uwa_jax.cli.flagset import Command, Flag, Values, flags_of, pick, require
from uwa_jax.formats.files import path_of, reading, write_new
from uwa_jax.modem.packets import MAX_MESSAGE_BYTES
from uwa_jax.modem.settings import TransmitSettings


def _run(values: Values) -> None:
    path, out = path_of(values["FILE"]), path_of(require(values, "out", "tx.wav"))
    with reading(path, "a file", may_be_empty=True), path.open("rb") as file:
        data = file.read(MAX_MESSAGE_BYTES + 1)
    site = start_site(values, TransmitSettings)
    from uwa_jax.formats.audio import encode_audio, require_audio_name
    from uwa_jax.runs.modem import transmit

    require_audio_name(out)
    audio = transmit(data, site, values.get("waveform"), **pick(values, TransmitSettings))
    write_new(out, encode_audio(audio, out, bits=16))
    seconds = len(audio.samples) / audio.sample_rate_hz
    print(
        f"Wrote {out}: {len(data):,} bytes in {seconds:.2f} s at {audio.sample_rate_hz:,} Hz "
        f"({8 * len(data) / seconds:,.0f} bit/s)"
    )


COMMAND = Command(
    summary="Turn a file's bytes into passband audio to play.",
    example="uwa-jax transmit message.txt --out=tx.wav",
    groups={
        "Transmit": [
            Flag("out", "The .wav or .flac file to write."),
            MODEM_WAVEFORM_FLAG,
            *flags_of(TransmitSettings),
        ],
        **SCENARIO_FLAGS,
        **SITE_FLAGS,
    },
    run=_run,
    operand="FILE",
)
