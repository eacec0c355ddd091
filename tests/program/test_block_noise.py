"""`noise.method = blocks`, against the spectrum that was asked for."""

import re

import numpy as np
import pytest
from scipy import signal

from program import SMALL, SOURCE

SAMPLES, RATE_HZ = 1200, 20
RAW = {
    "scan.samples_per_ring": SAMPLES,
    "scan.spins_per_ring": 1,
    "scan.step_arcmin": 5,
    "map.nside": 4,
    "sky.spectrum": "none",
    "noise.net_uk_sqrt_s": 100,
    "noise.knee_hz": 0.5,
    "noise.method": "blocks",
}


def correlated(run):
    """Returns the correlated noise in shape (rings, samples), in units of the white noise."""
    streams = run["streams"]
    white = streams["white"].astype(float)
    return ((streams["total"] - white) / white.std()).reshape(-1, SAMPLES)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("slope", "fmin", "drift"), [(0.5, 0, 0), (1, 0, 0), (2, 0, 0), (3, 0.02, 0), (1, 0.01, 0.05)]
)
def test_each_octave_has_its_power(ringscan, slope, fmin, drift):
    shape = {"noise.slope": slope, "noise.fmin_hz": fmin, "noise.drift_hz": drift}
    run = ringscan("simulate", RAW, {"scan.rings": 1750}, {k: v for k, v in shape.items() if v})
    series = correlated(run).ravel()
    # Differences keep a steep spectrum's slowest modes from leaking.
    steps = np.diff(series)
    window = signal.get_window("hann", steps.size)
    frequency = np.fft.rfftfreq(steps.size, 1 / RATE_HZ)[1:]
    power = abs(np.fft.rfft(steps * window)[1:]) ** 2 / np.sum(window**2)
    power /= 4 * np.sin(np.pi * frequency / RATE_HZ) ** 2
    wanted = (0.5**slope - fmin**slope) / (frequency**slope + fmin**slope) + (drift / frequency) ** 2
    for octave in range(4, 20):
        ratio = np.split(power / wanted, [2**octave, 2 ** (octave + 1)])[1]
        # The window halves the number of independent modes; the white level is measured too.
        assert ratio.mean() == pytest.approx(1, abs=4 * np.sqrt(2 / ratio.size + 2 / series.size)), octave


def test_the_noise_is_twice_white_at_the_knee(ringscan):
    streams = ringscan("simulate", RAW, {"scan.rings": 1000})["streams"]
    frequency, total = signal.welch(streams["total"].ravel(), RATE_HZ, nperseg=4000)
    near = abs(frequency - 0.5) < 0.05
    assert total[near].mean() / (2 * streams["white"].var() / RATE_HZ) == pytest.approx(2, rel=0.04)


@pytest.mark.quick
def test_a_random_walk_has_no_seams_and_is_the_same_on_any_ranks(ringscan):
    settings = {**RAW, "scan.rings": 300, "noise.slope": 2}
    walk = correlated(ringscan("simulate", settings))
    steps = np.diff(walk.ravel())
    assert walk.std() > 100 * steps.std() and abs(steps).max() < 5.5 * steps.std()
    for period in (SAMPLES, 3584):  # These are the lengths of a ring and of a block.
        seams = steps[np.arange(period - 1, steps.size, period)]
        assert seams.std() == pytest.approx(steps.std(), rel=4 / np.sqrt(2 * seams.size))
    for ranks in (2, 3):
        np.testing.assert_array_equal(correlated(ringscan("simulate", settings, ranks=ranks)), walk)


def test_half_rings_with_a_rank_that_owns_nothing(ringscan):
    settings = {**SMALL, "scan.rings": 2, "noise.method": "blocks", "map.splits": "half_ring"}
    one, three = (ringscan("run", settings, ranks=ranks) for ranks in (1, 3))
    np.testing.assert_array_equal(one["streams"]["total"], three["streams"]["total"])
    for name, values in one["maps"].items():
        np.testing.assert_allclose(three["maps"][name], values, atol=1e-6 * np.nanmax(abs(values)), rtol=0)


@pytest.mark.quick
def test_spins_are_averaged(ringscan):
    raw = correlated(ringscan("simulate", RAW, {"scan.rings": 40}))
    averaged = correlated(ringscan("simulate", RAW, {"scan.rings": 10, "scan.spins_per_ring": 4}))
    expected = raw.reshape(10, 4, SAMPLES).sum(axis=1) / 2
    scale = averaged.std() / expected.std()  # This is the ratio of the measured white levels.
    assert scale == pytest.approx(1, abs=0.03)
    np.testing.assert_allclose(averaged, scale * expected, atol=1e-4)


@pytest.mark.parametrize("rings", [2, 30])
def test_series_are_independent_and_have_the_variance_of_one_fft(ringscan, rings):
    count = 1800 // rings
    run = ringscan("simulate", RAW, {"scan.rings": count * rings, "noise.series_rings": rings})
    series = correlated(run).reshape(count, -1)
    length = series.shape[1]
    power = 0.5 / abs(np.fft.fftfreq(length, 1 / RATE_HZ)[1:])
    scatter = np.sqrt(2 * np.sum(power**2) / count) / length
    assert np.mean(series**2) == pytest.approx(power.sum() / length, abs=4 * scatter)
    assert abs(np.mean(series[1:] * series[:-1])) < 4 * scatter


def test_auto_takes_blocks_only_past_one_fft(ringscan):
    settings = {**RAW, "noise.method": "auto", "run.memory_limit_mb": 1e9, "scan.step_arcmin": 0.01}
    for rings, method in ((3_500_000, "samples"), (3_600_000, "blocks")):
        assert f"drawn as {method}" in ringscan("plan", settings, {"scan.rings": rings}, "--ranks", 64).stdout
    forced = {"scan.rings": 3_600_000, "noise.method": "samples"}
    assert "noise.method = blocks" in ringscan("plan", settings, forced, status=2).error


def test_a_job_that_does_not_fit_is_told_of_blocks(ringscan):
    settings = {"noise.method": "samples", "run.memory_limit_mb": 1000}
    job = SOURCE / "jobs/paper/table1.ini"
    error = ringscan("run", job, settings, {"noise.series_rings": 0}, status=2).error
    assert float(re.search(r"noise.method = blocks saves about (\d+) MB", error)[1]) > 10000
    ringscan("plan", job, settings, {"noise.series_rings": 0, "noise.method": "blocks"})


@pytest.mark.parametrize("method", ["rings", "samples", "blocks"])
def test_a_series_of_one_ring_has_no_offset(ringscan, method):
    run = ringscan("simulate", RAW, {"scan.rings": 4, "noise.series_rings": 1, "noise.method": method})
    noise = correlated(run)
    assert abs(noise.mean(axis=1)).max() < 0.05 * noise.std()
