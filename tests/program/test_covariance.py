"""The pixel covariance, against dense algebra and against the maps of a Monte Carlo."""

import h5py
import healpy
import numpy as np
import pytest
import scipy.linalg

from chance import mean_square_bounds
from literal_sky import CONTINUOUS, PLATE, rms, write_plane
from program import datasets

YEAR = {
    "scan.rings": 90,
    "scan.step_arcmin": 240,
    "scan.samples_per_ring": 120,
    "scan.law": "precession",
    "scan.amplitude_deg": 20,
    "scan.cycles": 5,
    "noise.knee_hz": 0.3,
    "map.nside": 4,
}
FLIGHT = {**CONTINUOUS, "noise.knee_hz": 0.05, "destripe.baseline_s": 30, "map.nside": 4}
STEEP = {**YEAR, "scan.spins_per_ring": 8, "noise.slope": 3, "noise.knee_hz": 0.02}
NO_PRIOR = {"destripe.prior": False}
COARSE_SKY = {"sky.lmax": 32}
# The manual states that the variance of the worst mode errs by this much.
WORST_MODE_ERROR = 0.025


def polarimeter(folder):
    plane = write_plane(
        folder, polarisation_deg=[0, 60, 120], theta_deg=[0, 0, 5], net_uk_sqrt_s=[200, 300, 250]
    )
    return {**plane, "map.stokes": "IQU"}


def write_mask(folder):
    height = healpy.pix2vec(4, np.arange(192))[0]
    healpy.write_map(folder / "mask.fits", (np.abs(height) > 0.25).astype(float), coord="E", dtype=float)


def literal_error(ours, streams, baselines, noise):
    """The largest error in the variance of any mode of the map, of which the mean is one."""
    pixel = streams["pixel"].ravel()
    kept = pixel >= 0
    seen = np.unique(pixel[kept])
    pointing, offsets = (1.0 * (each[kept, None] == np.unique(each[kept])) for each in (pixel, baselines))
    weights = streams["sigma"].ravel()[kept] ** -2
    binning = np.linalg.solve(pointing.T * weights @ pointing, pointing.T * weights)
    less_sky = offsets.T * weights - offsets.T * weights @ pointing @ binning
    destriper = binning - binning @ offsets @ np.linalg.pinv(less_sky @ offsets, rcond=1e-10) @ less_sky
    whole = np.zeros((len(seen), pixel.size))
    whole[:, kept] = destriper
    literal = destriper / weights @ destriper.T + streams["sigma"].min() ** 2 * noise(whole)
    return np.abs(scipy.linalg.eigvalsh(ours[np.ix_(seen, seen)], literal) - 1).max()


def periodic_covariance(rows, period, sample_s, knee, slope):
    """Of the rows' products with a periodic series of correlated noise that starts with them."""
    roots = np.append(0, (knee / np.fft.rfftfreq(period, sample_s)[1:]) ** (slope / 2))
    filtered = np.fft.irfft(roots * np.fft.rfft(rows, period), period)
    return filtered @ filtered.T


@pytest.mark.quick
@pytest.mark.parametrize(
    ("series", "spins", "slope", "accuracy"),
    [
        (1, 8, 1.6, 2e-3),
        (8, 8, 2, 5e-3),
        (8, 120, 2, 5e-3),
        (0, 8, 3, 0.01),
        (0, 1, 1, 0.02),
        (0, 120, 1, 0.02),
    ],
)
def test_it_is_the_literal_covariance_of_the_destriped_map(
    ringscan, tmp_path, series, spins, slope, accuracy
):
    rings, length, knee = 24, 48, 0.05
    (tmp_path / "factor.csv").write_text(
        "first_ring,last_ring,first_sample,last_sample,noise_factor\n3,5,0,30,2\n9,9,0,47,3\n"
    )
    scan = {**YEAR, "scan.rings": rings, "scan.step_arcmin": 900, "scan.samples_per_ring": length}
    scan |= {
        "scan.spins_per_ring": spins,
        "noise.series_rings": series,
        "noise.knee_hz": knee,
        "map.nside": 2,
    }
    job = (scan, {"noise.slope": slope, "flags.sample_fraction": 0.1, "flags.table": "factor.csv"}, NO_PRIOR)
    job += ({"destripe.baselines_per_ring": 2},)
    streams = ringscan("simulate", *job, COARSE_SKY)["streams"]
    ours = ringscan("covariance", *job, ranks=2)["covariance"]["covariance"]

    def noise(rows):
        raw = np.repeat(rows.reshape(len(rows), rings, 1, length), spins, axis=2) / np.sqrt(spins)
        period = (series or 2 * rings) * spins * length
        parts = np.split(raw.reshape(len(rows), -1), rings // (series or rings), axis=1)
        return sum(periodic_covariance(part, period, 60 / length, knee, slope) for part in parts)

    assert literal_error(ours, streams, np.arange(rings * length) // 24, noise) < accuracy


@pytest.mark.parametrize(
    ("samples", "slope", "baseline", "accuracy"),
    [(5184, 1, 75, 0.02), (8640, 2, 75, 0.02), (17280, 1.5, 2000, 0.02), (17280, 2.6, 500, 0.03)],
)
def test_it_is_the_literal_covariance_of_a_short_scan(ringscan, samples, slope, baseline, accuracy):
    scan = {**FLIGHT, "scan.duration_days": samples / 86400, "map.nside": 2, "noise.knee_hz": 0.01}
    job = (scan, {"noise.slope": slope, "destripe.baseline_s": baseline}, NO_PRIOR)
    streams = ringscan("simulate", *job, COARSE_SKY)["streams"]
    ours = ringscan("covariance", *job)["covariance"]["covariance"]

    def noise(rows):
        return periodic_covariance(rows, 2 * samples, 1, 0.01, slope)

    assert literal_error(ours, streams, np.arange(samples) // baseline, noise) < accuracy


MONTE_CARLO_CASES = [
    (YEAR, {"destripe.weights": "pairs", "noise.series_rings": 8}, False),
    (
        YEAR,
        {
            "noise.common_knee_hz": 0.3,
            "noise.slope": 2,
            "flags.ring_fraction": 0.2,
            "map.frame": "galactic",
        },
        True,
    ),
    (YEAR, {"destripe.nside": 8, "destripe.mask": "mask.fits", "destripe.baselines_per_ring": 3}, True),
    (YEAR, {"destripe.method": "optimal", "flags.sample_fraction": 0.2, "noise.slope": 1.5}, False),
    (YEAR, {"destripe.method": "optimal", "destripe.prior": True, "noise.fmin_hz": 0.01}, False),
    (YEAR, {"destripe.prior": True, "destripe.baseline_s": 4, "noise.common_knee_hz": 0.1}, True),
    (YEAR, {"destripe.method": "optimal", "noise.common_knee_hz": 1, "flags.sample_fraction": 0.1}, True),
    (STEEP, {"destripe.method": "optimal"}, False),
    (
        STEEP,
        {"destripe.prior": True, "destripe.baselines_per_ring": 12, "flags.sample_fraction": 0.1},
        False,
    ),
    (FLIGHT, {"noise.slope": 3, "noise.knee_hz": 0.02, "destripe.baseline_s": 10}, False),
    (FLIGHT, {**PLATE, "map.nside": 4, "noise.knee_hz": 0.05}, True),
    (FLIGHT, {"destripe.prior": True, "destripe.baseline_s": 5, "destripe.mask": "mask.fits"}, False),
    (FLIGHT, {"destripe.baseline_s": 8, "destripe.mask": "mask.fits", "output.units": "K_RJ"}, False),
]


@pytest.mark.parametrize(("scan", "more", "polarised"), MONTE_CARLO_CASES)
def test_maps_of_a_monte_carlo_have_a_chi2_of_one(ringscan, tmp_path, scan, more, polarised):
    write_mask(tmp_path)
    job = (scan, more, polarimeter(tmp_path) if polarised else {})
    count = 100 if polarised else 300
    made = ringscan("mc", *job, {"sky.spectrum": "none", "mc.count": count, "mc.maps": "fits"})
    file = ringscan("covariance", *job, ranks=2)["covariance"]
    seen = np.isfinite(file["sensitivity"].ravel())
    paths = sorted(made.folder.glob("realisations/*"))
    maps = np.array([healpy.read_map(path, None, nest=True).ravel()[seen] for path in paths])
    covariance = file["covariance"][np.ix_(seen, seen)]
    assert np.array_equal(covariance, covariance.T) and not file["covariance"][~seen].any()

    powers, modes = np.linalg.eigh(covariance)
    chi2 = np.mean((maps @ modes) ** 2, axis=0) / powers
    # If the covariance is right, each map gives each mode an independent standard normal deviate. So the chi2
    # of k modes is the mean square of k x count of them. The cut-off of the trends may add its stated error
    # to a single mode or to the slowest few, which are the strongest, but is lost among all.
    checks = 3 * len(MONTE_CARLO_CASES)
    low, high = mean_square_bounds(count * len(chi2), checks)
    assert low < chi2.mean() < high
    low, high = mean_square_bounds(count * 20, checks)
    assert low / (1 + WORST_MODE_ERROR) < chi2[-20:].mean() < high / (1 - WORST_MODE_ERROR)
    low, high = mean_square_bounds(count, checks * len(chi2))
    assert low / (1 + WORST_MODE_ERROR) < chi2.min() and chi2.max() < high / (1 - WORST_MODE_ERROR)
    assert rms(maps / file["sensitivity"].ravel()[seen]) > 1.2


@pytest.mark.quick
@pytest.mark.parametrize(
    "more",
    [
        {"destripe.method": "optimal", "flags.sample_fraction": 0.1},
        {"destripe.method": "optimal", "destripe.mask": "mask.fits"},
        {"destripe.prior": True, "destripe.baselines_per_ring": 4, "flags.table": "factor.csv"},
    ],
)
def test_short_rings_with_uneven_weights(ringscan, tmp_path, more):
    write_mask(tmp_path)
    (tmp_path / "factor.csv").write_text(
        "first_ring,last_ring,first_sample,last_sample,noise_factor\n20,50,0,40,1.1\n"
    )
    scan = {"scan.rings": 90, "scan.step_arcmin": 240, "scan.samples_per_ring": 96, "scan.spins_per_ring": 8}
    job = (scan, more, {"scan.law": "precession", "map.nside": 4})
    made = ringscan("mc", *job, {"sky.spectrum": "none", "mc.count": 200, "mc.maps": "fits"})
    maps = np.array([healpy.read_map(path, nest=True) for path in made.folder.glob("realisations/*")])
    covariance = ringscan("covariance", *job)["covariance"]["covariance"]
    assert np.mean(maps.T * np.linalg.solve(covariance, maps.T)) == pytest.approx(1, abs=0.025)


def test_ranks_and_files_give_the_same(ringscan, tmp_path):
    job = (YEAR, polarimeter(tmp_path), {"noise.series_rings": 6, "noise.common_knee_hz": 0.1})
    fit = {"destripe.prior": True, "destripe.baselines_per_ring": 5, "map.stokes": "IQU"}
    one = ringscan("covariance", *job, fit)["covariance"]["covariance"]
    streams = ringscan("simulate", *job, COARSE_SKY).folder / "streams.h5"
    for other in (
        ringscan("covariance", *job, fit, ranks=3),
        ringscan("covariance", fit, {"input.streams": str(streams)}, ranks=2),
    ):
        assert np.abs(other["covariance"]["covariance"] - one).max() < 1e-4 * one.max()
        assert "warning" not in other.stderr


def test_a_file_without_a_noise_level_needs_the_fit(ringscan):
    run = ringscan("simulate", YEAR, {"scan.rings": 900, "scan.step_arcmin": 24, "sky.spectrum": "none"})
    keys = {"input.streams": str(run.folder / "streams.h5"), **NO_PRIOR}
    stated = ringscan("covariance", keys)["covariance"]["covariance"]
    with h5py.File(keys["input.streams"], "a") as file:
        del file["sigma"], file["detectors"]
    assert "destripe.noise = estimate" in ringscan("covariance", keys, status=2).error
    fitted = datasets(ringscan("covariance", keys, {"destripe.noise": "estimate"}).folder / "covariance.h5")
    assert np.allclose(np.diag(fitted["covariance"]), np.diag(stated), rtol=0.1, atol=0)


def test_a_spectrum_that_no_file_states_is_fitted(ringscan):
    """The sky within the coarse pixels must stay out of the fit."""
    scan = {"scan.rings": 900, "scan.step_arcmin": 24, "noise.knee_hz": 0.2, "map.nside": 16}
    run = ringscan("simulate", YEAR, scan, {"beam.convolve": False, "sky.interpolate": False})
    keys = {"input.streams": str(run.folder / "streams.h5"), "map.nside": 4}
    stated = ringscan("covariance", keys, NO_PRIOR)["covariance"]["covariance"]
    with h5py.File(keys["input.streams"], "a") as file:
        del file["detectors"]
    fitted = ringscan("covariance", keys, ranks=2)
    assert fitted.summary["noise_estimates"][0]["knee_hz"] == pytest.approx(0.2, rel=0.1)
    # The mean of I rests on frequencies that no data show.
    fitted, stated = (np.diag(each - each.mean(0)) for each in (fitted["covariance"]["covariance"], stated))
    np.testing.assert_allclose(fitted, stated, rtol=0.05)
    assert "give noise.knee_hz" in ringscan("covariance", keys, {"noise.slope": 2}, status=2).error


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"map.nside": 64}, "49152 x 49152, or 19.3 GB"),
        ({"destripe.nside": 64}, "destripe.nside is 64"),
        ({"map.nside": 32, "run.memory_limit_mb": 300}, "on each of 2 ranks"),
        ({"noise.net_uk_sqrt_s": 0}, "needs noise"),
        ({"destripe.templates": "spin"}, "cannot include"),
        ({"scan.rings": 1, "destripe.baselines_per_ring": 4, "map.nside": 32}, "tie all baselines"),
    ],
)
def test_what_it_cannot_do_is_refused(ringscan, more, words):
    assert words in ringscan("covariance", YEAR, more, ranks=2, status=2).error
