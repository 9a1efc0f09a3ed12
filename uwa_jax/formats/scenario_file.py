"""Scenarios by preset name or TOML file."""

import dataclasses
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from uwa_jax.errors import InputError, unknown
from uwa_jax.formats.files import PathLike, path_of, read_text, reading, require_version
from uwa_jax.options import build
from uwa_jax.scenario import MAX_CARRIER_HZ, PRESETS, Scenario

FORMAT_VERSION = 1
MAX_TOML_BYTES = 1_000_000
# Not before three digits, which could be thousands, unless the number starts with 0.
_DECIMAL_COMMA = re.compile(r"(?m)^([^#=\n]+=[ \t]*\"?(?:0(?=,)|\d+(?!,\d{3}\b))),(?=\d)")


def load_scenario(name: PathLike | Scenario = "paper", **overrides: Any) -> Scenario:
    """The preset `paper`, `robust`, `small`, `awgn` or `rayleigh`, or a TOML file.

    `overrides` replace its fields.

    >>> load_scenario("robust", n_paths=12).n_paths
    12
    """
    fields = dataclasses.asdict(name) if isinstance(name, Scenario) else stated_fields(name)
    fields = dataclasses.asdict(_preset(name) or Scenario()) | fields | overrides
    if is_auto(fields["n_guard"]):
        raise InputError("n_guard=auto needs a channel_file to measure")
    return build(Scenario, fields)


def stated_fields(name: PathLike | Scenario) -> dict[str, Any]:
    """The fields that a scenario file sets; a preset or a `Scenario` states none."""
    if isinstance(name, Scenario) or _preset(name):
        return {}
    path = path_of(name)
    if re.fullmatch(r"[\w -]*", os.fspath(name)) and not os.path.isfile(path):
        raise unknown("scenario", os.fspath(name), PRESETS)
    with reading(path, "a scenario file"):
        fields = read_toml(path, "scenario")
        if "depth_m" in fields:
            raise InputError("it describes a sea, so give it as the channel_file")
        # What a channel file may yet settle is not held against this file.
        open_fields = {"n_guard": 0} if is_auto(fields.get("n_guard")) else {}
        build(Scenario, {"carrier_hz": MAX_CARRIER_HZ} | fields | open_fields)
    return fields


def is_auto(n_guard: Any) -> bool:
    return isinstance(n_guard, str) and n_guard.strip().lower() == "auto"


def _preset(name: PathLike | Scenario) -> Scenario | None:
    return PRESETS.get(name.strip().lower()) if isinstance(name, str) else None


def read_toml(path: Path, section: str) -> dict[str, Any]:
    """Keys in any letter case, at the top or under one heading."""
    text = _DECIMAL_COMMA.sub(r"\1.", read_text(path, MAX_TOML_BYTES))
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"it is not TOML: {error}. Write `key = value` lines with plain numbers, as 12500.5, "
            "and # before any other text"
        ) from None
    values: dict[str, Any] = {}
    for key, value in table.items():
        is_section = key.lower() == section and isinstance(value, dict)
        for typed, item in value.items() if is_section else [(key, value)]:
            field = typed.strip().lower().replace("-", "_")
            if field in values:
                raise InputError(f"{field} is given twice")
            values[field] = item
    require_version(values.pop("format_version", 1), FORMAT_VERSION)
    return values
