"""The pixel covariance, against dense algebra and against the maps of a Monte Carlo."""

import h5py
import healpy
import numpy as np
import pytest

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


def polarimeter(folder):
    plane = write_plane(
        folder, polarisation_deg=[0, 60, 120], theta_deg=[0, 0, 5], net_uk_sqrt_s=[200, 300, 250]
    )
    return {**plane, "map.stokes": "IQU"}


def write_mask(folder):
    height = healpy.pix2vec(4, np.arange(192))[0]
    healpy.write_map(folder / "mask.fits", (np.abs(height) > 0.25).astype(float), coord="E", dtype=float)


@pytest.mark.parametrize(("series", "accuracy"), [(1, 1e-5), (12, 0.01)])
def test_it_is_the_literal_covariance_of_the_destriped_map(ringscan, series, accuracy):
    """It leaves out only that the drifts across neighbouring rings are correlated."""
    rings, spins, length, knee = 12, 8, 48, 0.05
    scan = {**YEAR, "scan.rings": rings, "scan.step_arcmin": 1800, "scan.samples_per_ring": length}
    scan |= {
        "scan.spins_per_ring": spins,
        "noise.series_rings": series,
        "noise.knee_hz": knee,
        "map.nside": 2,
    }
    job = (scan, {"noise.slope": 1.6, "destripe.baselines_per_ring": 2, "flags.sample_fraction": 0.1})
    streams = ringscan("simulate", *job)["streams"]
    ours = ringscan("covariance", *job, ranks=2)["covariance"]["covariance"]

    frequency = np.fft.rfftfreq(series * spins * length, 60 / length)
    raw = np.fft.irfft(1 + np.append(0, (knee / frequency[1:]) ** 1.6))
    place = np.arange(raw.size).reshape(series, spins, length).transpose(1, 0, 2).reshape(spins, -1)
    noise = sum(raw[np.abs(one[:, None] - other)] for one in place for other in place) / spins
    noise = np.kron(np.eye(rings // series), noise)
    pixel = streams["pixel"].ravel()
    kept = pixel >= 0
    pointing, offsets = np.eye(48)[pixel[kept]], np.eye(2 * rings)[np.arange(pixel.size) // 24][kept]
    binning = np.linalg.pinv(pointing)
    less_sky = np.eye(kept.sum()) - pointing @ binning
    fit = np.linalg.pinv(offsets.T @ less_sky @ offsets, rcond=1e-10) @ offsets.T @ less_sky
    destriper = binning @ (np.eye(kept.sum()) - offsets @ fit)
    literal = streams["sigma"].max() ** 2 * destriper @ noise[np.ix_(kept, kept)] @ destriper.T

    seen = pointing.any(axis=0)
    less_mean = np.diag(seen) - np.outer(seen, seen) / seen.sum()
    ours, literal = (less_mean @ each @ less_mean for each in (ours, literal))
    assert np.abs(ours - literal).max() < accuracy * literal.max()


@pytest.mark.parametrize(
    ("scan", "more", "polarised"),
    [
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
        (FLIGHT, {**PLATE, "map.nside": 4, "noise.knee_hz": 0.05}, True),
        (FLIGHT, {"destripe.prior": True, "destripe.baseline_s": 5, "destripe.mask": "mask.fits"}, False),
        (FLIGHT, {"destripe.baseline_s": 8, "destripe.mask": "mask.fits", "output.units": "K_RJ"}, False),
    ],
)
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
    assert chi2.mean() == pytest.approx(1, abs=0.02)
    assert chi2[-20:].mean() == pytest.approx(1, abs=0.12) and chi2.max() < 1.7
    assert rms(maps / file["sensitivity"].ravel()[seen]) > 1.2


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
    streams = ringscan("simulate", *job).folder / "streams.h5"
    for other in (
        ringscan("covariance", *job, fit, ranks=3),
        ringscan("covariance", fit, {"input.streams": str(streams)}, ranks=2),
    ):
        assert np.abs(other["covariance"]["covariance"] - one).max() < 1e-4 * one.max()
        assert "warning" not in other.stderr


def test_a_file_without_a_noise_level_needs_the_fit(ringscan):
    run = ringscan("simulate", YEAR, {"scan.rings": 900, "scan.step_arcmin": 24})
    keys = {"input.streams": str(run.folder / "streams.h5")}
    stated = ringscan("covariance", keys)["covariance"]["covariance"]
    with h5py.File(keys["input.streams"], "a") as file:
        del file["sigma"], file["detectors"]
    assert "destripe.noise = estimate" in ringscan("covariance", keys, status=2).error
    fitted = datasets(ringscan("covariance", keys, {"destripe.noise": "estimate"}).folder / "covariance.h5")
    assert np.allclose(np.diag(fitted["covariance"]), np.diag(stated), rtol=0.1, atol=0)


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
