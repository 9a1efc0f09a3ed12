"""From a scenario and a channel file to a site."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from uwa_jax.channel.links import Links
from uwa_jax.channel.measured import Measured
from uwa_jax.channel.site import Site, auto_guard, file_site, statistical_site
from uwa_jax.channel.stack import Stack
from uwa_jax.errors import InputError
from uwa_jax.formats.channel_file import fingerprint, is_waveform, read_links
from uwa_jax.formats.files import PathLike, path_of, reading
from uwa_jax.formats.scenario_file import is_auto, load_scenario, stated_fields
from uwa_jax.options import take
from uwa_jax.scenario import MAX_CARRIER_HZ, Scenario
from uwa_jax.site_settings import SiteSettings

ScenarioLike = Scenario | PathLike | None


def load_channels(channel_file: PathLike, scenario: ScenarioLike = None, **settings: Any) -> Site:
    """Your own channels, for `train` and `evaluate` to take in place of a scenario.

    `settings` are `links`, `normalise`, `unsplit` and the scenario's fields; `n_guard` may be
    "auto". The file's carrier is used unless `carrier_hz` is given here or in a scenario file.
    """
    site, rest = site_of(scenario, settings | {"channel_file": channel_file})
    load_scenario(**rest)  # whatever is left is misspelt, and this says so
    return site


def site_of(scenario: ScenarioLike | Site, values: dict[str, Any]) -> tuple[Site, dict[str, Any]]:
    """The site that a job's values describe, and the values that are left for the job."""
    options, values = take(values, SiteSettings)
    fields, values = take(values, Scenario)
    if isinstance(scenario, Site):
        for name in options | fields:
            raise InputError(
                f"give {name} to load_channels, since these channels are already loaded"
            )
        return scenario, values
    settings = SiteSettings(**options)
    if settings.channel_file is None:
        if settings != SiteSettings():
            raise InputError("links, normalise and unsplit need a channel_file")
        return statistical_site(load_scenario(scenario or "paper", **fields)), values
    path = path_of(settings.channel_file)
    if is_waveform(path):
        raise InputError(f"{path}: it holds a waveform, not channels: give it to --waveforms")
    links, resolved, wants_auto = open_links(path, scenario, fields)
    with reading(path, "a channel file"):
        links, chosen = _choose(links, settings.links)
        if wants_auto:
            resolved = dataclasses.replace(resolved, n_guard=auto_guard(links, chosen, resolved))
        site = file_site(links, chosen, resolved, settings)
    site._record["channel_digest"] = fingerprint(path)
    return site, values


def open_links(
    path: Path, scenario: ScenarioLike, overrides: dict[str, Any], for_inspection: bool = False
) -> tuple[Links, Scenario, bool]:
    """The file's links, the scenario with what the file settles, and whether the guard is auto."""
    stated = stated_fields(scenario or "paper") | overrides
    wants_auto = is_auto(stated.get("n_guard"))
    fields = overrides | ({"n_guard": Scenario().n_guard} if wants_auto else {})
    # The carrier is not known yet, and must not be what makes the bandwidth wrong.
    sized = load_scenario(scenario or "paper", **fields | {"carrier_hz": MAX_CARRIER_HZ})
    links = read_links(path, (sized.n_samples, sized.n_symbols))
    if links.carrier_hz and "carrier_hz" not in stated:
        fields["carrier_hz"] = links.carrier_hz
        if for_inspection and sized.bandwidth_hz > 2 * links.carrier_hz:
            fields["bandwidth_hz"] = links.carrier_hz
    if isinstance(links, Stack):
        own = {"n_symbols": links.n_symbols, "n_guard": links.n_samples - links.n_symbols}
        for name in ["n_symbols"] if wants_auto else own:
            if (scenario or name in stated) and getattr(sized, name) != own[name]:
                raise InputError(
                    f"{path}: its matrices are {links.n_samples} x {links.n_symbols}, so {name} "
                    f"must be {own[name]}, not {getattr(sized, name)}"
                )
        fields, wants_auto = fields | own, False
    return links, load_scenario(scenario or "paper", **fields), wants_auto


def _choose(links: Links, ranges: tuple[str, ...] | None) -> tuple[Links, np.ndarray]:
    if ranges is None:
        return links, links.usable
    is_measured = isinstance(links, Measured)
    usable = np.array(links.hydrophones) if isinstance(links, Measured) else links.usable
    wanted = np.zeros(len(usable), bool)
    for text in ranges:
        first, _, last = text.partition("-")
        inside = (usable >= int(first)) & (usable <= int(last or first))
        if not inside.any() or int(last or first) > usable[-1]:
            raise InputError(
                f"links={text} has no channel: the {'hydrophones' if is_measured else links.unit} "
                f"with one lie from {usable[0]} to {usable[-1]}"
                + ("" if is_measured else ", and `uwa-jax inspect` lists them")
            )
        wanted |= inside
    if isinstance(links, Measured):
        return links.with_hydrophones(usable[wanted]), links.usable
    return links, usable[wanted]
