"""`uwa-jax receive`."""

import sys

from uwa_jax.cli.common import (
    MODEM_WAVEFORM_FLAG,
    SCENARIO_FLAGS,
    SITE_FLAGS,
    plot_path,
    start_site,
)
from uwa_jax.cli.flagset import Command, Flag, Values, flags_of, pick, require
from uwa_jax.formats.files import path_of, require_file_name, require_new, write_new
from uwa_jax.modem.settings import ReceiveSettings


def _run(values: Values) -> int:
    out, plot = path_of(require(values, "out", "message.bin")), plot_path(values)
    require_file_name(out)
    site = start_site(values, ReceiveSettings)
    from uwa_jax.runs.modem import receive

    settings = pick(values, ReceiveSettings)
    reception = receive(
        values["WAV"], site, values.get("waveform"), progress=sys.stderr.isatty(), **settings
    )
    from uwa_jax.report import plots
    from uwa_jax.report.reception import frames_table, reception_figure

    if reception.frames:
        print(frames_table(reception, site.scenario))
    files = {
        out.with_stem(f"{out.stem}.{number}") if number > 1 else out: message
        for number, message in enumerate(reception.messages, 1)
    }
    for path, message in files.items():
        require_new(path, message.data)
    for path, message in files.items():
        write_new(path, message.data)
        state = "whole" if message.whole else "INCOMPLETE"
        print(f"Wrote {path}: {len(message.data):,} bytes, {state}")
    for problem in reception.problems:
        print(f"uwa-jax: {values['WAV']}: {problem}", file=sys.stderr)
    if plot and reception.frames:
        write_new(plot, plots.png(reception_figure(reception, site.scenario)))
    return 1 if reception.problems else 0


COMMAND = Command(
    summary="Find and decode every message in a recording. Exits 1 if any is not whole.",
    example="uwa-jax receive rx.wav --out=received.txt --plot=received.png",
    groups={
        "Receive": [
            Flag("out", "The file to write. Further messages go beside it: received.2.txt, ..."),
            MODEM_WAVEFORM_FLAG,
            *flags_of(ReceiveSettings),
            Flag("plot", "Also draw the estimated channel and the constellation in this .png."),
        ],
        **SCENARIO_FLAGS,
        **SITE_FLAGS,
    },
    run=_run,
    operand="WAV",
)
