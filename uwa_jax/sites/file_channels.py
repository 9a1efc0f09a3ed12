"""A file's links as channels: their power, their split, and what a reader should know."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from uwa_jax.channel.window import Profile
from uwa_jax.errors import InputError
from uwa_jax.scenario import KNOT_MPS, Scenario
from uwa_jax.sites.arrivals import Arrivals
from uwa_jax.sites.guard import checked_guard, stack_warning, window_note
from uwa_jax.sites.links import Links
from uwa_jax.sites.measured import Measured
from uwa_jax.sites.settings import SiteSettings
from uwa_jax.sites.site import Channels, Use
from uwa_jax.sites.stack import Stack
from uwa_jax.sources.source import PLAIN, Layout, Source

# A fade at the edge of the sounded band can make it look this much narrower than it is.
_BAND_SLACK = 1.1


def auto_guard(links: Links, chosen: np.ndarray, scenario: Scenario) -> int:
    """The shortest guard that holds 99% of each chosen link's energy."""
    span_s = max(profile.shortest_span() for profile in _profiles(links, chosen, scenario))
    return checked_guard(span_s, scenario)


def file_channels(
    links: Links,
    chosen: np.ndarray,
    scenario: Scenario,
    settings: SiteSettings,
    varied: Callable[[str, Any], Channels],
) -> Channels:
    profiles = _profiles(links, chosen, scenario)
    scale, power_note = _normalisation(profiles, settings.normalise)
    halves = None if settings.unsplit else links.split(chosen, scenario)
    training, evaluation = halves or (chosen, chosen)
    notes = [f"Channels: {links.kind}, at a carrier of {scenario.carrier_hz:g} Hz.", power_note]
    fitting, validation = _hold_back(links, training, scenario) if halves else (chosen, chosen)
    if halves:
        checks = "" if validation is fitting else f", and checks itself on {_listed(validation)}"
        notes.append(
            f"Training uses {links.unit} {_listed(fitting)}{checks}. "
            f"Evaluation uses {_listed(evaluation)}."
        )
    else:
        why = "As asked" if settings.unsplit else "Warning: the file is too small to split, so"
        notes.append(
            f"{why} training and evaluation use the same {links.unit} ({_listed(chosen)}), and a "
            "waveform trained here may look better than it is."
        )
    if len(evaluation) > 1:
        notes.append(f"Intervals are taken across the {len(evaluation):,} {links.unit} evaluated.")
    else:
        notes.append(
            f"Warning: only one of the {links.unit} is evaluated. Intervals are across its draws: "
            "they describe it alone, and say nothing of the rest of the site."
        )
    if isinstance(links, Arrivals):
        notes[1:1] = links.notes
    if isinstance(links, Stack):
        notes += stack_warning(profiles, scenario)
    else:
        notes.append(window_note(profiles, scenario))
    # Rays take their Doppler from the scenario's speed, so they cannot exceed it.
    if isinstance(links, Arrivals) and not links.are_rays:
        notes += _speed_warning(links, chosen, scenario)
    if isinstance(links, Measured):
        notes += _band_warning(links, scenario)
    used = {Use.TRAINING: fitting, Use.VALIDATION: validation, Use.EVALUATION: evaluation}

    @functools.cache
    def source_of(part: tuple[int, ...], layout: Layout) -> Source:
        return links.source(np.array(part), scenario, scale, layout)

    for part in used.values():
        source_of(tuple(part), PLAIN)  # so that a fault in the file is told now
    return Channels(
        scenario=scenario,
        source=lambda use, layout: source_of(tuple(used[use]), layout),
        varied=varied,
        notes=tuple(notes),
        record=dataclasses.asdict(settings),
        links=links,
        is_matrices=isinstance(links, Stack),
    )


def _hold_back(
    links: Links, training: np.ndarray, scenario: Scenario
) -> tuple[np.ndarray, np.ndarray]:
    """A quarter of the training links, so that a waveform which only fits the rest is not kept."""
    halves = links.split(training, scenario)
    if halves is None:
        return training, training
    _, held = links.split(halves[1], scenario) or halves
    return np.setdiff1d(training, held), held


def _profiles(links: Links, chosen: np.ndarray, scenario: Scenario) -> list[Profile]:
    profiles = (links.delay_profile(link, scenario) for link in links.surveyed(chosen))
    powered = [profile for profile in profiles if profile.energy.any()]
    if not powered:
        raise InputError("its channels carry no power")
    return powered


def _normalisation(profiles: list[Profile], mode: str) -> tuple[float | None, str]:
    powers = np.array([profile.energy.sum() for profile in profiles])
    mean_db, spread_db = 10 * np.log10([powers.mean(), powers.max() / powers.min()])
    if mode == "link":
        return None, f"Power: each is scaled to 1, which hides differences of {spread_db:.1f} dB."
    kept = f" Differences of up to {spread_db:.1f} dB are kept." if len(powers) > 1 else ""
    if mode == "site":
        return (
            powers.mean() ** -0.5,
            f"Power: the mean, {mean_db:.1f} dB, is normalised to 1.{kept}",
        )
    if abs(mean_db) > 30:
        raise InputError(
            f"its mean power of {mean_db:.0f} dB is too far from 1 for normalise=none, which "
            f"allows ±30 dB: use normalise=site, and add {mean_db:.1f} dB to your SNRs"
        )
    return 1.0, f"Power: not normalised; the mean is {mean_db:.1f} dB.{kept}"


def _speed_warning(links: Arrivals, chosen: np.ndarray, scenario: Scenario) -> list[str]:
    fastest = links.fastest_scale(chosen, scenario)
    if fastest <= 1.001 * scenario.max_doppler_scale:
        return []
    return [
        f"Warning: its paths reach {fastest * scenario.sound_speed_mps / KNOT_MPS:.3g} knots. "
        f"receive and csi=estimated search only to max_speed_knots, {scenario.max_speed_knots:g}."
    ]


def _band_warning(links: Measured, scenario: Scenario) -> list[str]:
    sounded_hz = links.sounded_band_hz()
    if scenario.bandwidth_hz <= _BAND_SLACK * sounded_hz:
        return []
    return [
        f"Warning: the band of {scenario.bandwidth_hz:g} Hz is wider than what was sounded, about "
        f"{sounded_hz:.0f} Hz. The response is empty outside that, so errors there are not the "
        "sea's: lower bandwidth_hz."
    ]


def _listed(numbers: np.ndarray) -> str:
    """
    >>> _listed(np.arange(5)), _listed(np.arange(1, 99, 2)), _listed(np.array([0, 4, 5]))
    ('0 to 4', '1, 3, ..., 97', '0, 4, 5')
    """
    steps = set(np.diff(numbers).tolist())
    if len(numbers) > 3 and len(steps) == 1:
        first, second, last = numbers[[0, 1, -1]]
        return f"{first} to {last}" if steps == {1} else f"{first}, {second}, ..., {last}"
    more = f" and {len(numbers) - 60:,} more in that pattern" if len(numbers) > 60 else ""
    return ", ".join(map(str, numbers[:60])) + more
