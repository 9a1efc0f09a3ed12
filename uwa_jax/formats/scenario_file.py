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
from uwa_jax.scenario import PRESETS, Scenario

FORMAT_VERSION = 1
# Not before three digits, which could be thousands, unless the number starts with 0.
_DECIMAL_COMMA = re.compile(r"(?m)^([^#=\n]+=[ \t]*\"?(?:0(?=,)|\d+(?!,\d{3}\b))),(?=\d)")


def load_scenario(name: PathLike | Scenario = "paper", **overrides: Any) -> Scenario:
    """The preset `paper`, `robust` or `small`, or a TOML file, with some fields replaced.

    >>> load_scenario("robust", n_paths=12).n_paths
    12
    """
    return build(Scenario, dataclasses.asdict(_base(name)) | overrides)


def _base(name: PathLike | Scenario) -> Scenario:
    if isinstance(name, Scenario):
        return name
    if isinstance(name, str) and name.strip().lower() in PRESETS:
        return PRESETS[name.strip().lower()]
    path = path_of(name)
    if re.fullmatch(r"[\w -]*", os.fspath(name)) and not os.path.isfile(path):
        raise unknown("scenario", os.fspath(name), PRESETS)
    with reading(path, "a scenario file"):
        return build(Scenario, _read(path))


def _read(path: Path) -> dict[str, Any]:
    text = _DECIMAL_COMMA.sub(r"\1.", read_text(path, 1_000_000))
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"it is not TOML: {error}. Write `key = value` lines with plain numbers, as 12500.5, "
            "and # before any other text"
        ) from None
    values: dict[str, Any] = {}
    for key, value in table.items():
        is_section = key.lower() == "scenario" and isinstance(value, dict)
        for typed, item in value.items() if is_section else [(key, value)]:
            field = typed.strip().lower().replace("-", "_")
            if field in values:
                raise InputError(f"{field} is given twice")
            values[field] = item
    require_version(values.pop("format_version", 1), FORMAT_VERSION)
    return values
