"""`uwa-jax train`."""

from uwa_jax.cli.common import OUT_FLAGS, SCENARIO_FLAGS, SITE_FLAGS, out_folder, start_site
from uwa_jax.cli.flagset import Command, Values, flags_of, pick
from uwa_jax.cli.runtime import HOST_FLAGS, say
from uwa_jax.runs.settings import Extending, Logging
from uwa_jax.training.settings import TrainingSettings

TRAINING_FLAGS = [*flags_of(TrainingSettings), *flags_of(Logging)]


def _run(values: Values) -> None:
    site = start_site(values, TrainingSettings)
    from uwa_jax.report.table import training_summary
    from uwa_jax.runs.driver import Console, announce
    from uwa_jax.runs.folder import open_folder
    from uwa_jax.runs.train import TrainingJob
    from uwa_jax.sites.site import channels_in

    job = TrainingJob(channels_in(site), pick(values, TrainingSettings, Logging, Extending))
    out = out_folder(values, "train", job.record)
    announce(job.notes, progress=True)
    with open_folder(out, job.extend) as folder:
        result = job.run(folder, Console(progress=True))
    say(f"{training_summary(result)}\nWaveform: {out}/waveform.npz")


COMMAND = Command(
    summary="Learn a waveform for a scenario. Writes waveform.npz, history.csv and run.json.",
    example="uwa-jax train --scenario=paper --out=runs/table1",
    groups={
        "Output": OUT_FLAGS,
        "Training": TRAINING_FLAGS,
        **SCENARIO_FLAGS,
        **SITE_FLAGS,
        **HOST_FLAGS,
    },
    run=_run,
)
