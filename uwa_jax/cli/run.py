"""`uwa-jax run`."""

from uwa_jax.cli.common import OUT_FLAGS, SCENARIO_FLAGS, SITE_FLAGS, out_folder, start_site
from uwa_jax.cli.evaluate import EVALUATION_FLAGS
from uwa_jax.cli.flagset import Command, Values, pick
from uwa_jax.cli.runtime import HOST_FLAGS, say
from uwa_jax.cli.train import TRAINING_FLAGS
from uwa_jax.errors import InputError
from uwa_jax.evaluation.settings import EvaluationSettings
from uwa_jax.runs.settings import Extending, Logging
from uwa_jax.training.settings import TrainingSettings


def _run(values: Values) -> None:
    site = start_site(values, TrainingSettings, EvaluationSettings)
    from uwa_jax.report.table import bit_rate, printable_lines, text_table, training_summary
    from uwa_jax.runs.driver import Console, announce
    from uwa_jax.runs.evaluate import LEARNED, EvaluationJob
    from uwa_jax.runs.folder import open_folder
    from uwa_jax.runs.train import TrainingJob
    from uwa_jax.sites.site import channels_in

    # Both jobs are checked first, so that no mistake waits until training is over.
    evaluation = EvaluationJob(
        channels_in(site),
        values.get("waveforms"),
        pick(values, EvaluationSettings, Extending),
        [LEARNED],
    )
    training = TrainingJob(channels_in(site), pick(values, TrainingSettings, Logging, Extending))
    if LEARNED in evaluation.points[0].waveforms:
        raise InputError(
            f"{LEARNED!r} names this run's own waveform: give that file as ./{LEARNED}"
        )
    if {point.channels.scenario.n_symbols for point in evaluation.points} != {
        site.scenario.n_symbols
    }:
        raise InputError("the waveform is learned at one size, so n_symbols cannot be swept")
    # The folder is named by the waveforms that were asked for.
    asked = evaluation.record() | {"waveforms": list(evaluation.points[0].waveforms)}
    out, console = out_folder(values, "run", training.record, asked), Console(True)
    announce(evaluation.notes, progress=True)
    with open_folder(out, training.extend) as folder:
        assert folder
        training.require_same(folder)
        folder.require_same("evaluate", evaluation.record(), evaluation.extend)
        learned = training.run(folder, console)
        say(training_summary(learned))
        result = evaluation.run(folder, console, learned)
    say(
        f"{text_table(result.rows)}\n{bit_rate(result)}\n{printable_lines(result.finding)}\n"
        f"Waveform: {out}/waveform.npz\nReport: {out}/report.html"
    )


COMMAND = Command(
    summary="Train a waveform, then evaluate it beside others as 'learned'.",
    example="uwa-jax run --scenario=small --out=runs/small",
    groups={
        "Output": OUT_FLAGS,
        "Training": TRAINING_FLAGS,
        "Evaluation": [
            flag for flag in EVALUATION_FLAGS if flag not in TRAINING_FLAGS and flag.name != "mode"
        ],
        **SCENARIO_FLAGS,
        **SITE_FLAGS,
        **HOST_FLAGS,
    },
    run=_run,
)
