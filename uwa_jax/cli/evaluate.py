"""`uwa-jax evaluate`."""

from uwa_jax.cli.common import (
    OUT_FLAG,
    SCENARIO_FLAGS,
    SITE_FLAGS,
    WAVEFORM_HELP,
    out_folder,
    start_site,
)
from uwa_jax.cli.flagset import Command, Flag, Values, flags_of, pick
from uwa_jax.cli.runtime import HOST_FLAGS, say
from uwa_jax.evaluation.settings import EvaluationSettings
from uwa_jax.options import names_of
from uwa_jax.sea_settings import SeaSettings

EVALUATION_FLAGS = [
    Flag("waveforms", f"A list of: {WAVEFORM_HELP}. By default the paper's baselines and haar."),
    *flags_of(EvaluationSettings, without=names_of(SeaSettings)),
]


def _run(values: Values) -> None:
    site = start_site(values, EvaluationSettings)
    from uwa_jax.report.table import bit_rate, text_table
    from uwa_jax.runs.driver import Console, announce
    from uwa_jax.runs.evaluate import EvaluationJob
    from uwa_jax.runs.folder import open_folder

    job = EvaluationJob(site, values.get("waveforms"), pick(values, EvaluationSettings))
    out = out_folder(values, "evaluate", job.record())
    announce(site, progress=True)
    with open_folder(out) as folder:
        result = job.run(folder, Console(progress=True))
    say(f"{text_table(result.rows)}\n{bit_rate(result)}\nReport: {out}/report.html")


COMMAND = Command(
    summary="Measure error rates of waveforms. Writes results.csv, ber.png and report.html.",
    example="uwa-jax evaluate --waveforms=ofdm,oddm:64x4,siamese256 --snr_db=0:5:30 --out=runs/ber",
    groups={
        "Output": [OUT_FLAG],
        "Evaluation": EVALUATION_FLAGS,
        "The sea, with --mode": flags_of(SeaSettings),
        **SCENARIO_FLAGS,
        **SITE_FLAGS,
        **HOST_FLAGS,
    },
    run=_run,
)
