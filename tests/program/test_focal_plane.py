"""Several detectors, polarisation, null tests and the optimal map-maker."""

import shutil

import h5py
import healpy
import numpy as np
import pytest

from program import PIXEL_SKY, SOURCE, wmap_or_twin

LFI_30 = SOURCE / "jobs/lfi/lfi30.ini"
YEAR = {"scan.rings": 240, "scan.step_arcmin": 90, "scan.samples_per_ring": 360, "map.nside": 16,
        **PIXEL_SKY}
FINE_YEAR = {
    "scan.rings": 720,
    "scan.step_arcmin": 30,
    "scan.samples_per_ring": 720,
    "scan.alpha_deg": 90,
    "scan.law": "precession",
    "map.nside": 32,
    "output.streams": False,
    **PIXEL_SKY,
}


@pytest.fixture(scope="module")
def polarised(shared_ringscan):
    return shared_ringscan("run", LFI_30, YEAR, {"map.splits": "all", "output.streams": True}, ranks=2)


@pytest.mark.quick
def test_a_polarised_sky_plus_offsets_comes_back(ringscan, polarised, tmp_path):
    shutil.copy(polarised.folder / "streams.h5", tmp_path / "offset.h5")
    offsets = np.random.default_rng(1).normal(0, 1e-3, (4, 240, 1))
    with h5py.File(tmp_path / "offset.h5", "r+") as file:
        del file["total"]
        file["total"] = file["sky"][()] + offsets
    maps = ringscan(
        "destripe", {"input.streams": "offset.h5", "map.stokes": "IQU", "solver.tolerance": 1e-12}, ranks=3
    )["maps"]
    sky = polarised["maps"]["sky"]
    assert np.nanstd(sky[1]) > 1e-7 and np.mean(np.isfinite(sky)) > 0.95
    np.testing.assert_allclose(maps["baselines"], offsets - offsets.mean(), rtol=0, atol=1e-11)
    np.testing.assert_allclose(maps["destriped"], sky + [[offsets.mean()], [0], [0]], rtol=0, atol=1e-11)


@pytest.mark.quick
def test_covariance_and_condition_are_those_of_the_samples(polarised):
    streams, maps = polarised["streams"], polarised["maps"]
    assert len(np.unique(streams["sigma"])) == 4
    for pixel in np.flatnonzero(np.isfinite(maps["sky"][0]))[::300]:
        chosen = streams["pixel"] == pixel
        rows = (
            np.array([np.ones(chosen.sum()), streams["q_weight"][chosen], streams["u_weight"][chosen]])
            / streams["sigma"][chosen]
        )
        covariance = np.linalg.inv(rows @ rows.T)
        np.testing.assert_allclose(
            maps["covariance"][:, pixel], covariance[np.triu_indices(3)], rtol=0, atol=1e-9 * covariance[0, 0]
        )
        assert maps["condition"][pixel] == pytest.approx(np.linalg.cond(covariance), rel=1e-6)
    for name in ("chi2_white", "chi2_white_q", "chi2_white_u"):
        assert polarised.summary[name] == pytest.approx(1, abs=0.11)


@pytest.mark.quick
def test_half_differences_have_no_sky_and_the_predicted_noise(polarised):
    nulls, maps, summary = polarised["nulls"], polarised["maps"], polarised.summary
    np.testing.assert_allclose(
        (nulls["half_ring/first"] + nulls["half_ring/second"]) / 2, maps["destriped"], rtol=0, atol=1e-9
    )
    np.testing.assert_allclose(nulls["half_ring/sensitivity"], maps["sensitivity"], rtol=1e-12)
    for split in ("half_ring", "survey", "odd_even", "detector"):
        difference = nulls[f"{split}/difference"][0]
        seen = np.isfinite(difference)
        assert abs(np.corrcoef(difference[seen], maps["sky"][0, seen])[0, 1]) < 0.15
        # Stripes are correlated over the sky, so they scatter far more than white noise does.
        assert summary["null_tests"][split]["chi2"] == pytest.approx(summary["chi2_destriped"], rel=0.3)


def test_a_white_half_ring_difference_has_unit_chi2(ringscan):
    summary = ringscan(
        "run", FINE_YEAR, {"noise.knee_hz": 0, "map.splits": "half_ring", "map.nside": 64}
    ).summary
    assert summary["null_tests"]["half_ring"]["chi2"] == pytest.approx(1, abs=0.035)


@pytest.mark.quick
def test_detectors_have_their_own_noise_and_share_the_common_mode(ringscan, polarised):
    own = polarised["streams"]
    white = ((own["white"] - own["sky"]) / own["sigma"]).reshape(4, -1)
    np.testing.assert_allclose(np.cov(white), np.eye(4), atol=0.02)
    streams = ringscan(
        "simulate",
        LFI_30,
        YEAR,
        {"noise.common_knee_hz": 0.1, "instrument.select": "LFI28*", "output.streams": True},
        ranks=2,
    )["streams"]
    np.testing.assert_array_equal(streams["white"], own["white"][2:])
    common = streams["total"] - own["total"][2:]
    assert common.std() > 0.1 * own["sigma"].mean()
    np.testing.assert_allclose(common[0], common[1], rtol=0, atol=1e-4 * common.std())


@pytest.mark.parametrize("source", ["public", "made_up"])
def test_wmap_in_the_ecliptic_frame_agrees_with_healpys_rotation(ringscan, tmp_path, source):
    wmap = healpy.read_map(wmap_or_twin(source, tmp_path), field=(0, 1, 2))
    # Smooth and finely sampled, so that the two pixelisations hardly matter.
    harmonics = healpy.map2alm(wmap, lmax=16)
    healpy.write_map(
        tmp_path / "wmap.fits",
        healpy.alm2map(harmonics, 256),
        coord="G",
        column_units="mK_CMB",
        dtype=np.float32,
    )
    maps = ringscan("run", LFI_30, FINE_YEAR, {"sky.map": "wmap.fits", "map.frame": "ecliptic"}, ranks=2)[
        "maps"
    ]
    rotated = healpy.alm2map(healpy.Rotator(coord="GE").rotate_alm(harmonics), 32)
    expected = 1e-3 * np.array(healpy.reorder(rotated, r2n=True))
    for stokes in range(3):
        assert np.nanmedian(abs(maps["sky"][stokes] - expected[stokes])) < 0.05 * expected[stokes].std()


def test_a_pure_e_sky_yields_no_b(ringscan, tmp_path):
    rows = "".join(f"{ell} 1000 10 0 0\n" for ell in range(2, 41))
    (tmp_path / "e.dat").write_text("# L TT EE BB TE\n" + rows)
    run = ringscan(
        "run",
        LFI_30,
        FINE_YEAR,
        {"sky.spectrum": "e.dat", "sky.unit": "Dl uK^2", "map.frame": "galactic", "output.spectra": True},
        ranks=2,
    )
    sky = run["maps"]["sky"]
    spectra = healpy.anafast(healpy.reorder(sky, n2r=True), lmax=40)
    assert spectra[2].sum() < 1e-6 * spectra[1].sum()
    np.testing.assert_allclose(run["maps"]["spectra/sky"][1, 2:41], spectra[1, 2:], rtol=0.02)
    assert dict(healpy.read_map(run.folder / "destriped.fits", h=True)[1])["POLCCONV"] == "COSMO"


@pytest.mark.quick
def test_optimal_equals_dense_generalised_least_squares(ringscan):
    settings = {
        "scan.rings": 20,
        "scan.step_arcmin": 1080,
        "scan.samples_per_ring": 48,
        "map.nside": 2,
        "noise.knee_hz": 0.5,
        "destripe.method": "optimal",
        "destripe.prior": "false",
        "flags.sample_fraction": 0.1,
        "solver.tolerance": 1e-12,
    }
    run = ringscan("run", settings, ranks=3)
    streams = run["streams"]
    pixel, total = streams["pixel"].ravel(), streams["total"].ravel()
    frequency = abs(np.fft.fftfreq(48, 60 / 48))
    power = 1 + np.divide(0.5, frequency, where=frequency > 0, out=np.full(48, 1e9))
    lag = np.arange(48)[:, None] - np.arange(48)
    kept = pixel >= 0
    covariance = np.kron(np.eye(20), np.fft.ifft(power).real[lag])[kept][:, kept]
    pointing = (pixel[kept, None] == np.arange(48)).astype(float)
    weighted = np.linalg.solve(covariance, pointing).T
    expected = np.linalg.solve(weighted @ pointing, weighted @ total[kept])
    ours = run["maps"]["destriped"][0]
    np.testing.assert_allclose(
        ours - ours.mean(), expected - expected.mean(), rtol=0, atol=1e-5 * expected.std()
    )

    mc = ringscan("mc", settings, {"mc.count": 1})
    from_file = ringscan(
        "destripe",
        {"input.streams": run.folder / "streams.h5", "destripe.method": "optimal", "destripe.prior": "false"},
        ranks=2,
    )
    for other in (mc, from_file):
        assert other.summary["chi2_destriped"] == pytest.approx(run.summary["chi2_destriped"], rel=1e-5)
