"""Spectra of a cut sky are near those of the sky's own a_lm, or NaN with a reason."""

import shutil

import h5py
import healpy as hp
import numpy as np
import pytest

from package import needs_engine, ringscan as package
from ringscan._plots import sphere
from ringscan._report import contents, maps, spectra
from test_report import Report

LMAX = 32
ELL = np.arange(LMAX + 1)
# As in the CMB, TT is red, EE has a bump at the lowest multipoles, and a white BB lies far below it.
POWER = np.array([6e3 / (ELL + 1) ** 2, 0.04 * np.exp(-((ELL / 5) ** 2)) + 3e-4, 2e-6 + 0 * ELL])
POWER *= 1e-12 * (ELL > 1)
YEAR = {"scan.rings": 180, "scan.step_arcmin": 120, "scan.samples_per_ring": 180, "map.nside": 16}
YEAR |= {"scan.alpha_deg": 83, "beam.theta_deg": 0}
HALF = {**YEAR, "scan.rings": 46}
# Its circles cross well, so destriping adds little to the sky.
WOBBLING = {"scan.law": "precession", "scan.amplitude_deg": 40, "scan.alpha_deg": 55, "scan.cycles": 37}
PLAIN = {"beam.convolve": "false", "sky.interpolate": "false", "noise.net_uk_sqrt_s": 0}
PLAIN |= {"instrument.detectors": "pairs.csv", "map.stokes": "IQU", "output.spectra": "true"}
ALM = {"sky.map": "alm.fits", "sky.unit": "K_CMB", "sky.frame": "ecliptic"}
DRAWN = {"sky.spectrum": "power.txt", "sky.unit": "Cl K^2", "sky.lmax": LMAX}
BANDS = [slice(4, 12), slice(12, 26)]


@pytest.fixture(scope="module")
def program(shared_ringscan):
    folder = shared_ringscan.folder
    (folder / "pairs.csv").write_text("name,polarisation_deg\nA,0\nB,90\nC,45\nD,135\n")
    np.savetxt(folder / "power.txt", np.transpose([ELL, *POWER, 0 * ELL]), header="l TT EE BB TE")
    np.random.seed(2)
    alm = [hp.synalm(power) for power in POWER]
    hp.write_alm(folder / "alm.fits", alm)
    hp.write_map(folder / "map.fits", hp.alm2map(alm, 16), coord="E", column_units="K_CMB", dtype=float)
    shared_ringscan.truth = hp.alm2cl(alm)[:3]
    return shared_ringscan


def ratios(measured, truth):
    """Returns the measured power over the true one in each band, for TT, EE and BB."""
    weights = ELL * (ELL + 1) * np.ones((len(truth), 1))
    sums = [[(weights * each[: len(truth), : LMAX + 1])[:, band].sum(axis=1) for band in BANDS]
            for each in (measured, truth)]
    return np.divide(*sums).T


def pixel_window(nside):
    """Returns the pixels' window in power. A square pixel's is nearly a Gaussian's."""
    return np.exp(-ELL * (ELL + 1) * hp.nside2pixarea(nside) / 12)


def assert_nan_has_reasons(file):
    for name in file:
        if name.startswith("spectra/nan_reason/"):
            path = name.replace("nan_reason/", "")
            values = file[path if path in file else f"{path}_mean"]
            assert np.array_equal(np.isnan(values), file[name] > 0), name


@pytest.mark.quick
@pytest.mark.parametrize(
    ("scan", "more", "ranks"),
    [
        (YEAR, ALM, 1),
        (HALF, ALM, 3),
        (HALF, {"sky.map": "map.fits"}, 2),
        ({**HALF, "map.nside": None}, {**ALM, "map.grid": "cube", "map.resolution": 6}, 2),
    ],
)
def test_a_simulation_keeps_the_dipole_out_of_tt_and_e_out_of_bb(program, scan, more, ranks):
    scan = {key: value for key, value in scan.items() if value is not None}
    scan |= {"scan.rings": 4 * scan["scan.rings"], "scan.step_arcmin": 30, "scan.samples_per_ring": 360}
    run = program("run", scan, PLAIN, more, {"sky.dipole": "true", "output.streams": "false"}, ranks=ranks)
    assert run.summary["sky_percent"] < 99.9
    assert_nan_has_reasons(run["maps"])
    found = ratios(run["maps"]["spectra/sky"], program.truth)
    assert np.isfinite(found[[0, 2]]).all() and np.nanmax(np.abs(np.log(found))) < np.log(1.6)
    assert np.sqrt(run["maps"]["spectra/sky"][0, 1] * 9 / (4 * np.pi)) == pytest.approx(3.362e-3, rel=0.02)


def test_b_is_right_through_a_beam_and_within_pixels_also_across_halves(program):
    more = {"beam.convolve": "true", "beam.fwhm_arcmin": 200, "sky.interpolate": "true"}
    scan = {**YEAR, **WOBBLING, "scan.rings": 240, "scan.step_arcmin": 10, "scan.cycles": 170}
    more |= {"beam.smear": "false", "destripe.nside": 128}
    run = program("run", scan, PLAIN, ALM, more, {"map.splits": "odd_even,detector,half_ring"}, ranks=2)
    window = hp.gauss_beam(np.radians(200 / 60), LMAX) ** 2 * pixel_window(16)
    assert_nan_has_reasons(run["maps"])
    for name in ("sky", "total", "cross/odd_even", "cross/half_ring"):
        found = ratios(run["maps"][f"spectra/{name}"], program.truth * window)[2]
        assert np.abs(np.log(found)).max() < np.log(1.6), name


@pytest.mark.parametrize("scan", [YEAR, HALF])
def test_a_users_bb_has_a_value_only_above_the_leak(program, scan):
    def destriped(net):
        made = program("simulate", scan, PLAIN, ALM, {"noise.net_uk_sqrt_s": net, "noise.knee_hz": 0})
        with h5py.File(made.folder / "streams.h5", "r+") as file:
            del file["sky"], file["white"]
        job = {"input.streams": made.folder / "streams.h5", "map.stokes": "IQU", "output.spectra": "true"}
        return program("destripe", job, {"map.splits": "odd_even"})

    quiet, noisy = destriped(1e-3), destriped(1e3)
    for run in (quiet, noisy):
        assert_nan_has_reasons(run["maps"])
    for name, row in (("destriped", 2), ("parity/total", 0), ("parity/total", 1), ("cross/odd_even", 2)):
        assert np.isnan(quiet["maps"][f"spectra/{name}"][row, 2:12]).all(), name
        assert np.isfinite(noisy["maps"][f"spectra/{name}"][row, 8:]).all(), name
    assert np.isfinite(quiet["maps"]["spectra/destriped"][0, 4:26]).all()
    assert "leaks too much power" in h5py.File(quiet.folder / "maps.h5").attrs["nan_reasons"]


def test_a_sky_map_with_holes_does_not_tell_its_e(program):
    sky = hp.read_map(program.folder / "map.fits", None)
    sky[:, : sky.shape[1] // 3] = hp.UNSEEN
    hp.write_map(program.folder / "holes.fits", sky, coord="E", column_units="K_CMB", dtype=float)
    run = program("run", YEAR, PLAIN, {"sky.map": "holes.fits"})
    assert (run["maps"]["spectra/nan_reason/sky"][2, 2:] > 0).all()


def test_the_line_of_a_gain_is_the_sky_so_its_bb_has_no_value(program):
    noise = {"noise.net_uk_sqrt_s": 50, "gain.constant": 1.01, "output.budget": "true"}
    run = program("run", HALF, PLAIN, ALM, noise, {"sky.dipole": "true"})
    file = run["maps"]
    assert_nan_has_reasons(file)
    assert np.isnan(file["spectra/budget/gain"][2, 2:20]).all()
    assert np.isfinite(file["spectra/budget/white"]).all()
    assert np.abs(np.log(ratios(file["spectra/budget/sky"], program.truth)[2])).max() < np.log(1.6)
    contents.write_report(package.open(run.folder))
    page = Report(run.folder)
    assert "BB of gain" in page.text and "leaks too much power" in page.text and "\nnan\n" not in page.text


def test_b_stays_right_under_the_weights_of_fitted_gains(program):
    more = {"sky.dipole": "true", "gain.constant": 1.5, "calibrate.period_days": 15}
    noise = {"noise.net_uk_sqrt_s": 0.01, "noise.knee_hz": 0}
    scan = {**YEAR, **WOBBLING, "scan.amplitude_deg": 25}
    out = program("run", scan, PLAIN, ALM, more, noise, ranks=2)
    file = out["maps"]
    assert out.summary["sky_percent"] < 100
    assert_nan_has_reasons(file)
    assert np.abs(np.log(ratios(file["spectra/sky"], program.truth)[2])).max() < np.log(1.6)


@pytest.fixture(scope="module")
def ensemble(program):
    more = {"noise.net_uk_sqrt_s": 50, "mc.count": 12, "mc.skies": "true", "map.splits": "odd_even"}
    return program("mc", HALF, PLAIN, DRAWN, more, {"mc.groups": 2}, ranks=2)


@pytest.mark.quick
def test_a_monte_carlo_keeps_its_noise_and_transfers_b(ensemble):
    file = ensemble["mc"]
    assert_nan_has_reasons(file)
    for name in ("noise_white_mean", "noise_total_mean", "noise_destriped_mean", "null/odd_even"):
        assert np.isfinite(file[f"spectra/{name}"]).all(), name
    assert np.abs(np.log(ratios(file["spectra/sky"], POWER)[2])).max() < np.log(1.8)
    np.testing.assert_allclose([file["transfer"][2, band].mean() for band in BANDS], 1, atol=0.2)


@needs_engine
@pytest.mark.parametrize("finished", [True, False])
def test_the_report_of_a_monte_carlo_gives_the_reasons(ensemble, tmp_path, finished):
    shutil.copy(ensemble.folder / "checkpoint.h5", tmp_path)
    folder = ensemble.folder if finished else tmp_path
    contents.write_report(package.open(folder))
    text = Report(folder).text
    assert "TT of the transfer function" in text and "too small to measure this scale" in text


def test_the_transfer_function_has_the_pixel_window_and_no_aliases(program):
    """The sky is far finer than the map, and the scan covers all of it."""
    scan = {**YEAR, **WOBBLING, "map.nside": 4, "mc.count": 16, "mc.skies": "true"}
    more = {"sky.interpolate": "true", "destripe.nside": 128}
    transfer = program("mc", scan, PLAIN, DRAWN, more)["mc"]["transfer"]
    np.testing.assert_allclose(transfer[[0, 2], 2:7].mean(axis=1), pixel_window(4)[2:7].mean(), rtol=0.2)


@needs_engine
def test_the_report_leaves_out_what_the_program_would(program):
    noise = {"noise.net_uk_sqrt_s": 2, "sky.dipole": "true"}
    made = program("simulate", HALF, PLAIN, ALM, noise)
    job = {"input.streams": made.folder / "streams.h5", "map.stokes": "IQU", "output.spectra": "true"}
    out = package.open(program("destripe", job).folder)
    grid = sphere.Grid.of(out.attrs)
    measured, reasons = spectra.measure(grid, maps.read_maps(out, grid)[1])
    assert set(reasons["sky"].ravel()) == {0, 1, 2}
    for name in ("sky", "total", "destriped"):
        ours = measured[name]
        assert np.array_equal(reasons[name][:, 2:], out.maps[f"spectra/nan_reason/{name}"][:3, 2:]), name
        np.testing.assert_allclose(ours[:, 2:], 1e12 * out.maps[f"spectra/{name}"][:3, 2:], rtol=1e-3)
