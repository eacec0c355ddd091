"""The conventions of beam files, and windows B_l, against healpy's maps of the filtered sky."""

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits

from literal_sky import LMAX, RINGS, rms, write_plane, write_sky

ANGLES = [0, 45, 90, 135]
JOB = {**RINGS, "noise.net_uk_sqrt_s": 0, "map.nside": 4, "map.stokes": "IQU", "output.streams": "false"}
JOB |= {"beam.convolve": "true", "beam.smear": "false", "sky.interpolate": "false", "beam.fwhm_arcmin": 300}
ELL = np.arange(LMAX + 1)
WINDOW = np.exp(-((ELL / 22) ** 2)) / (1 + (ELL / 30) ** 2)


def round_beam(angle_deg=0, efficiency=1):
    """The b_lm of WINDOW in HEALPix's convention."""
    ell, order = hp.Alm.getlm(LMAX)
    polarised = -efficiency / 2 * np.exp(-2j * np.radians(angle_deg)) * (order == 2)
    size = WINDOW * np.sqrt((2 * ELL + 1) / (4 * np.pi))
    return np.array([order == 0, polarised, 1j * polarised]) * size[ell]


def write_beam(path, blm):
    hp.write_alm(path, list(blm), overwrite=True)


@pytest.fixture
def observe(ringscan, tmp_path):
    """Runs a job, and checks that its map is the sky through the windows of T, E and B."""
    alm, sky = write_sky(tmp_path)

    def run(*more, windows=(WINDOW,) * 3, status=0, **columns):
        plane = write_plane(tmp_path, **{"polarisation_deg": ANGLES, **columns})
        done = ringscan("run", JOB, sky, plane, *more, status=status)
        if status == 0:
            filtered = [hp.almxfl(part, window) for part, window in zip(alm, windows)]
            expected, made = hp.reorder(hp.alm2map(filtered, 4), r2n=True), done["maps"]["total"]
            seen = np.isfinite(made[0])
            assert seen.mean() > 0.9
            assert all(rms((a - b)[seen]) < 1e-3 * rms(b) for a, b in zip(made, expected))
        return done

    return run


@pytest.mark.quick
@pytest.mark.parametrize("efficiency", [1, 0.8])
def test_healpys_gaussian_has_the_detectors_efficiency(observe, tmp_path, efficiency):
    blm = hp.blm_gauss(np.radians(7), LMAX, pol=True)
    hp.write_alm(tmp_path / "beam.fits", list(blm), lmax=LMAX, mmax=2, mmax_in=2)
    window = blm[0, : LMAX + 1].real / np.sqrt((2 * ELL + 1) / 4 / np.pi)
    observe({"beam.file": "beam.fits", "beam.polarisation_efficiency": efficiency}, windows=[window] * 3)


def test_spin_tables_give_the_same_samples_as_e_and_b(ringscan, tmp_path):
    _, sky = write_sky(tmp_path)
    ell, order = hp.Alm.getlm(LMAX)
    parts = np.random.default_rng(4).normal(size=(2, 3, 5))[..., np.minimum(order, 4)]
    lopsided = (parts[0] + 1j * parts[1] * (order > 0)) * (order < 5) * (ell > 2) * 0.05 * WINDOW[ell]
    t, e, b = round_beam(30) + lopsided
    write_beam(tmp_path / "plain.fits", [t, e, b])
    write_beam(tmp_path / "spins.fits", [t, -(e - 1j * b), -(e + 1j * b)])
    plain, spins = (
        ringscan("simulate", JOB, sky, {"output.streams": "true", "beam.file": name})["streams"]["total"]
        for name in ("plain.fits", "spins.fits")
    )
    assert rms(plain - spins) < 1e-5 * rms(plain)


@pytest.mark.parametrize("turn_deg", [0, 90, 20])
def test_a_file_that_holds_its_polarisers_angle_is_not_turned_twice(observe, tmp_path, turn_deg):
    for angle in ANGLES:
        write_beam(tmp_path / f"beam{angle}.fits", round_beam(angle))
    observe(polarisation_deg=np.add(ANGLES, turn_deg), beam_file=[f"beam{angle}.fits" for angle in ANGLES])


@pytest.mark.parametrize(("own", "stated"), [(0.6, 0.6), (1, 0.6), (0, 0.9)])
def test_the_efficiency_is_applied_once(observe, tmp_path, own, stated):
    write_beam(tmp_path / "beam.fits", round_beam(efficiency=own))
    observe({"beam.file": "beam.fits", "beam.polarisation_efficiency": stated})


@pytest.mark.parametrize(
    ("change", "more", "words"),
    [
        (lambda t, e, b: [t, 0.8 * e, 0.8 * b], {}, "responds 0.79 times as much to Q and U"),
        (lambda t, e, b: [t, 2 * e, 2 * b], {}, "polarisation_efficiency is 1"),
        (lambda t, e, b: [t, e, -b], {}, "B has the other sign"),
        (lambda t, e, b: [t, 0 * e, -2 * e], {}, "spins 0, -2 and +2, in order"),
        (lambda t, e, b: [t, e, b], {"beam.orientation_deg": 40}, "an orientation_deg of 0.0, or none"),
    ],
)
def test_a_polarised_response_that_is_not_the_detectors_is_refused(observe, tmp_path, change, more, words):
    write_beam(tmp_path / "beam.fits", change(*round_beam()))
    assert words in observe({"beam.file": "beam.fits"}, more, status=2).error


@pytest.mark.quick
def test_a_window_has_its_own_t_e_and_b(observe, tmp_path):
    windows = [WINDOW, WINDOW**1.2, WINDOW**1.5]
    hp.write_cl(tmp_path / "window.fits", [0.5 * window for window in windows])
    observe({"beam.file": "window.fits"}, windows=windows)


def test_a_window_may_be_a_text_table(observe, tmp_path):
    np.savetxt(tmp_path / "window.txt", np.transpose([ELL, WINDOW, WINDOW**1.2]), header="l T E")
    observe({"beam.file": "window.txt"}, windows=[WINDOW, WINDOW**1.2, WINDOW**1.2])


def test_an_instrument_models_window_goes_by_detector_or_frequency(observe, tmp_path):
    def table(name, window):
        columns = [("NOMINAL", window), ("EIGEN_1", window * np.nan)]
        return fits.BinTableHDU.from_columns(
            [fits.Column(title, f"{LMAX + 1}E", array=[values]) for title, values in columns], name=name
        )

    powers = {"BANDPASS_F100": 4, "BEAMWF_100X143": 3, "BEAMWF_100X100": 2, "BEAMWF_143X143": 1}
    tables = [table(name, WINDOW**power) for name, power in powers.items()]
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(tmp_path / "rimo.fits.gz")
    job = {"beam.file": "rimo.fits.gz"}
    observe(job, {"radiometer.frequency_ghz": 141})
    assert "has windows for '100', '143'" in observe(job, {"radiometer.frequency_ghz": 70}, status=2).error
    tables += [table(f"BEAMWF_D-{k}XD-{k}", WINDOW**1.5) for k in range(4)]
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(tmp_path / "rimo.fits.gz", overwrite=True)
    observe(job, {"radiometer.frequency_ghz": 141}, windows=[WINDOW**1.5] * 3)


def test_a_window_that_ends_before_the_sky_is_refused(observe, tmp_path):
    (tmp_path / "window.txt").write_text("0 1\n1 0.9\n2 0.8\n")
    assert "its lmax is 2" in observe({"beam.file": "window.txt"}, status=2).error
