"""`uwa-jax evaluate`."""

from uwa_jax.cli.common import OUT_FLAG, SCENARIO_FLAGS, WAVEFORM_HELP, out_folder, scenario_from
from uwa_jax.cli.flagset import Command, Flag, Values, flags_of, pick
from uwa_jax.cli.runtime import HOST_FLAGS, say, start_jax
from uwa_jax.evaluation.settings import EvaluationSettings

EVALUATION_FLAGS = [
    Flag("waveforms", f"A list of: {WAVEFORM_HELP}. By default the paper's baselines and haar."),
    *flags_of(EvaluationSettings),
]


def _run(values: Values) -> None:
    scenario, settings = scenario_from(values), pick(values, EvaluationSettings)
    EvaluationSettings(**settings)  # a typo need not wait for JAX
    start_jax(values)
    from uwa_jax.report.table import text_table
    from uwa_jax.runs.driver import Console
    from uwa_jax.runs.evaluate import EvaluationJob
    from uwa_jax.runs.folder import open_folder

    job = EvaluationJob(scenario, values.get("waveforms"), settings)
    out = out_folder(values, "evaluate", job.record())
    with open_folder(out) as folder:
        result = job.run(folder, Console(progress=True))
    say(f"{text_table(result.rows)}\nReport: {out}/report.html")


COMMAND = Command(
    summary="Measure error rates of waveforms. Writes results.csv, ber.png and report.html.",
    example="uwa-jax evaluate --waveforms=ofdm,oddm:64x4,siamese256 --snr_db=0:5:30 --out=runs/ber",
    groups={"Output": [OUT_FLAG], "Evaluation": EVALUATION_FLAGS, **SCENARIO_FLAGS, **HOST_FLAGS},
    run=_run,
)
