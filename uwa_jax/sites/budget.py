"""A described sea: its paths, and the way from the source level to the SNR."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from uwa_jax.channel.waveguide import (
    Geometry,
    Images,
    Rays,
    Waveguide,
    absorption_db_per_km,
    noise_density_db,
)
from uwa_jax.channel.window import Profile
from uwa_jax.scenario import Scenario
from uwa_jax.sites.description import Description

# Images are tried to this order. The strongest are kept, up to this number and share of power.
_MOST_ORDER, _MOST_PATHS, _KEPT_SHARE = 2000, 256, 0.999
_BAND_POINTS = 101
# Interference is averaged over this many jittered geometries, among this many of the steady paths.
_JITTERS, _INTERFERING = 32, 64
_DEEPEST_NULL = 1e-3


@dataclass(frozen=True)
class Budget:
    sea: Description
    scenario: Scenario

    @property
    def waveguide(self) -> Waveguide:
        scenario = self.scenario
        return Waveguide(
            self.sea.bottom, self.sea.wind_mps, scenario.carrier_hz, scenario.sound_speed_mps
        )

    @property
    def geometry(self) -> Geometry:
        """With the hydrophones along a first axis."""
        depths_m = np.array(self.sea.receiver_depths_m)[:, None]
        return Geometry(self.sea.depth_m, self.sea.range_m, self.sea.source_depth_m, depths_m)

    @functools.cached_property
    def images(self) -> Images:
        """Those that matter, in order of their delay at the first hydrophone."""
        every, rays = self._every
        power = np.mean(np.abs(rays.gain) ** 2, axis=0)
        strongest = np.argsort(-power, kind="stable")[:_MOST_PATHS]
        enough = np.searchsorted(np.cumsum(power[strongest]), _KEPT_SHARE * power.sum()) + 1
        kept = strongest[:enough]
        kept = kept[np.argsort(rays.excess_s[0, kept], kind="stable")]
        return Images(every.order[kept], every.sign[kept])

    @functools.cached_property
    def rays(self) -> Rays:
        """Each field is (hydrophones, paths)."""
        return self.waveguide.rays(self.images, self.geometry)

    @property
    def power_gain(self) -> float:
        """The sum of the paths' powers. A hydrophone's mean."""
        return _summed_power(self.rays)

    @functools.cached_property
    def interference(self) -> float:
        """What multiplies that, as a mean over the band and the jitter.

        Steady paths closer than 1 / bandwidth add or cancel in the whole band (Lloyd's mirror).
        """
        # Multiples of irrational numbers fill the cube evenly, and need no seed.
        moves = 2 * (np.outer(np.arange(1, _JITTERS + 1), np.sqrt([2, 3, 5, 7])) % 1) - 1
        steady_power = np.mean(np.abs(self.rays.gain) ** 2 * self.rays.steady, axis=0)
        chosen = np.argsort(-steady_power)[:_INTERFERING]
        images, cross_terms = Images(*(field[chosen] for field in self.images)), 0.0
        for move in moves:
            rays = self.waveguide.rays(images, self.geometry.jittered(*move))
            turn = np.exp(-2j * np.pi * self.scenario.carrier_hz * rays.excess_s)
            gain = rays.gain * np.sqrt(rays.steady) * turn
            apart_s = rays.excess_s[:, :, None] - rays.excess_s[:, None, :]
            overlap = np.sinc(self.scenario.bandwidth_hz * apart_s) - np.eye(len(chosen))
            cross_terms += np.einsum("hp,hpq,hq->", gain, overlap, gain.conj()).real / len(gain)
        return max(1 + cross_terms / _JITTERS / self.power_gain, _DEEPEST_NULL)

    @property
    def kept_share(self) -> float:
        return min(self.power_gain / _summed_power(self._every[1]), 1)

    @property
    def profile(self) -> Profile:
        """Of the first hydrophone."""
        return Profile(
            self.rays.excess_s[0], np.abs(self.rays.gain[0]) ** 2 / self.power_gain + 1e-30
        )

    @property
    def fading_hz(self) -> float:
        """The RMS Doppler spread of all the power together."""
        power = np.abs(self.rays.gain) ** 2 * (1 - self.rays.steady) / self.power_gain
        return float(np.sqrt(np.sum(power * self.rays.fading_hz**2, axis=1).mean()))

    @property
    def snr_db(self) -> float | None:
        """One hydrophone's, in the band."""
        return self.lines.get("snr_db")

    @functools.cached_property
    def lines(self) -> dict[str, float]:
        """In order, each in dB. Levels are re 1 µPa."""
        sea, scenario = self.sea, self.scenario
        spreading_db = 20 * math.log10(sea.range_m)
        absorption_db = absorption_db_per_km(scenario.carrier_hz) * sea.range_m / 1000
        interference_db = 10 * math.log10(self.interference)
        loss_db = -10 * math.log10(self.power_gain) - interference_db
        across = (np.arange(_BAND_POINTS) + 0.5) / _BAND_POINTS - 0.5
        densities_db = noise_density_db(
            scenario.carrier_hz + across * scenario.bandwidth_hz, sea.wind_mps, sea.shipping
        )
        density_db = 10 * math.log10(np.mean(10 ** (densities_db / 10)))
        band_db = 10 * math.log10(scenario.bandwidth_hz)
        losses = {
            "spreading_db": spreading_db,
            "absorption_db": absorption_db,
            "echo_gain_db": spreading_db + absorption_db - interference_db - loss_db,
            "interference_db": interference_db,
            "transmission_loss_db": loss_db,
        }
        noise = {
            "noise_density_db": density_db,
            "bandwidth_db": band_db,
            "noise_level_db": density_db + band_db,
        }
        if (level_db := sea.source_level_db) is None:
            return losses | noise
        received = {"received_level_db": level_db - loss_db}
        snr = {"snr_db": level_db - loss_db - density_db - band_db}
        return {"source_level_db": level_db} | losses | received | noise | snr

    @functools.cached_property
    def _every(self) -> tuple[Images, Rays]:
        every = Images.up_to(_MOST_ORDER)
        return every, self.waveguide.rays(every, self.geometry)


def _summed_power(rays: Rays) -> float:
    return max(float(np.sum(np.abs(rays.gain) ** 2, axis=1).mean()), float(np.finfo(float).tiny))
