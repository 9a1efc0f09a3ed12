"""Flags that several commands share."""

import hashlib
import json
from typing import Any

from uwa_jax.cli.flagset import Flag, Values, flags_of, pick
from uwa_jax.formats.scenario_file import load_scenario
from uwa_jax.scenario import Scenario

SCENARIO_FLAGS = {
    "Scenario (a field's flag replaces its value in the preset or file)": [
        Flag("scenario", "paper, robust, small, or a TOML file.", "paper"),
        *(Flag(flag.name, flag.help) for flag in flags_of(Scenario)),
    ]
}
OUT_FLAG = Flag(
    "out", "Folder for the results; the same command again resumes. By default, one under runs/."
)
WAVEFORM_HELP = (
    "ofdm, sc, oddm:MxK, otfs:MxK, otsm:MxK, ocdm, afdm:C, ifdm, haar, siamese256, uwa256, "
    "or a .npz, .npy, .csv or .mat file"
)


def scenario_from(values: Values) -> Scenario:
    return load_scenario(values.get("scenario", "paper"), **pick(values, Scenario))


def out_folder(values: Values, command: str, *records: dict[str, Any]) -> str:
    """The default is named by the settings, so that a repeat resumes and a change starts anew."""
    digest = hashlib.sha256(json.dumps(records, sort_keys=True).encode()).hexdigest()
    return str(values.get("out", f"runs/{command}-{digest[:8]}"))
