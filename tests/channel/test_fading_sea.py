import numpy as np
import pytest
import scipy.signal
import soundfile

import uwa_jax as uwa

RATE = 32_000
DIRECT = uwa.Paths(np.ones(1), np.zeros(1), np.zeros(1))


def tone(seconds):
    return np.cos(2 * np.pi * 12_500 * np.arange(seconds * RATE) / RATE)


def course(samples):
    """A tone's complex gain, 200 times a second."""
    turned = samples.T * np.exp(-2j * np.pi * 12_500 * np.arange(len(samples)) / RATE)
    return scipy.signal.resample_poly(turned, 1, 160, axis=-1)[..., 40:-40]


@pytest.mark.parametrize("diffuse_share", [0, 1])
def test_fading_is_rayleigh_with_its_doppler_spread_and_differs_by_hydrophone(diffuse_share):
    sea = {"fading_hz": 4, "diffuse_share": diffuse_share, "hydrophones": 2, "snr_db": 100}
    gains = course(uwa.propagate((tone(40), RATE), paths=DIRECT, **sea).samples)
    power = abs(gains) ** 2 / np.mean(abs(gains) ** 2)
    assert np.mean(power < 0.2) == pytest.approx(1 - np.exp(-0.2), abs=0.04)
    slope = np.std(np.diff(gains)) * 200 / np.std(gains)
    assert slope / (2 * np.pi) == pytest.approx(4, 0.1)
    assert abs(np.corrcoef(gains)[0, 1]) < 0.15


def test_heave_swings_the_range():
    gain = course(uwa.propagate((tone(7), RATE), paths=DIRECT, heave_m=0.5, snr_db=100).samples)
    assert np.ptp(np.unwrap(np.angle(gain))) / (2 * np.pi) * 1500 / 12_500 == pytest.approx(1, 0.01)


def test_a_steady_arrays_first_hydrophone_hears_what_a_lone_one_does():
    sent, sea = uwa.transmit(b"abc"), {"snr_db": 150, "seed": 4}
    lone, array = (uwa.propagate(sent, hydrophones=k, **sea).samples for k in (1, 3))
    count = min(len(lone), len(array))
    match = np.corrcoef(lone[:count], array[:count].T)[0, 1:]
    assert match[0] > 0.9999 and abs(match[1:]).max() < 0.95


def test_the_tail_holds_its_share_of_the_power():
    sent = uwa.transmit(bytes(500), mode="fast").samples
    paths = uwa.Paths(np.array([1, 1e-9, 0.5]), np.array([0, 0.01, 0.05]), np.zeros(3))
    sea = {"diffuse_share": 0.4, "snr_db": 100}
    shares = []
    for seed in range(12):
        heard = uwa.propagate((sent, 48_000), paths=paths, seed=seed, **sea).samples
        shares.append(
            np.dot(heard[: len(sent)], sent) ** 2 / np.dot(sent, sent) / np.dot(heard, heard)
        )
    assert np.mean(shares) == pytest.approx(0.6 * 0.8, abs=0.06)


def test_recorded_noise_has_the_snr_in_the_band_and_snaps_come_on_top(tmp_path):
    rumble = scipy.signal.lfilter(
        [0.01], [1, -0.95], np.random.default_rng(0).standard_normal(60_000)
    )
    soundfile.write(tmp_path / "noise.wav", rumble, 44_100, "FLOAT")
    sent = np.pad(tone(1), (3 * RATE, 0)), RATE
    heard = uwa.propagate(sent, paths=DIRECT, snr_db=7, noise_file=tmp_path / "noise.wav").samples
    frequency, density = scipy.signal.periodogram(heard[: 2 * RATE], RATE)
    in_band = density[abs(frequency - 12_500) <= 2500].sum() * frequency[1]
    signal = 2 * abs(course(heard)[-100:].mean()) ** 2
    assert 10 * np.log10(signal / in_band) == pytest.approx(7, abs=0.4)
    assert density[frequency < 1000].mean() > 30 * density[frequency > 10_000].mean()
    snappy = uwa.propagate(sent, paths=DIRECT, snaps_per_s=30).samples[: 3 * RATE]
    snaps = scipy.signal.find_peaks(abs(snappy), 8 * np.median(abs(snappy)), distance=40)[0]
    assert len(snaps) == pytest.approx(90, 0.3)


@pytest.mark.parametrize(
    ("rate", "level", "cause"), [(16_000, 1, "cannot hold"), (48_000, 0, "silent")]
)
def test_useless_noise_is_refused(rate, level, cause, tmp_path):
    soundfile.write(tmp_path / "noise.wav", level * np.random.default_rng(0).random(9000), rate)
    with pytest.raises(ValueError, match=f"noise.wav: .*{cause}"):
        uwa.propagate((tone(1), RATE), noise_file=tmp_path / "noise.wav")
