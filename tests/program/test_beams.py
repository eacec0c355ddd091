"""Beams that are not round, errors of pointing and of the polariser, against literal sums over the sky."""

import shutil

import healpy as hp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import iv

from literal_sky import (
    LMAX,
    RINGS,
    SCANS,
    LiteralSky,
    at_pixel_centres,
    attitudes,
    polariser_angles,
    rms,
    seen_through_harmonics,
    write_plane,
    write_sky,
)
from program import PIXEL_SKY, SOURCE, datasets, public_data

FWHM = 240
QUIET = {"noise.net_uk_sqrt_s": 0, "map.nside": 16, "map.stokes": "IQU", "map.max_condition": 1e6}
BEAM = {"beam.convolve": "true", "beam.smear": "false", "beam.fwhm_arcmin": FWHM, "beam.polarisation_deg": 25}
PLACE = (2.8, 45)
SOME = np.random.default_rng(1).choice(2160, 60, replace=False)


def streams(run, detector=0):
    file = run["streams"]
    return {name: file[name][detector].ravel()[SOME].astype(float) for name in ("sky", "white", "total")}


def lopsided_beam(folder, name="beam.fits", lmax=LMAX, scale=0.37):
    """A made-up b_lm of T, E and B with every order up to 5, polarised along x."""
    ell, order = hp.Alm.getlm(lmax)
    random = np.random.default_rng(2)
    factors = 0.2 * (random.normal(size=(3, 6)) + 1j * (np.arange(6) > 0) * random.normal(size=(3, 6)))
    blm = np.where(order < 6, factors[:, np.minimum(order, 5)], 0) * (ell / 30) ** 2
    blm[:, ell == 2] = 0
    blm += np.array([order == 0, -0.5 * (order == 2), -0.5j * (order == 2)])
    blm *= np.sqrt((2 * ell + 1) / (4 * np.pi)) * np.exp(-((ell / 30) ** 2))
    blm[1:, ell < 2] = 0
    hp.write_alm(folder / name, list(scale * blm), mmax=5, overwrite=True)
    return blm


@pytest.mark.quick
@pytest.mark.parametrize(("scan", "ranks"), [("rings", 1), ("continuous", 2), ("plate", 3)])
def test_all_optical_errors_together_match_a_literal_sum(ringscan, tmp_path, scan, ranks):
    alm, sky = write_sky(tmp_path)
    errors = {"beam.ellipticity": 1.5, "beam.orientation_deg": 70, "beam.polarisation_efficiency": 0.8}
    errors |= {"pointing.offset_arcsec": 3000, "pointing.angle_error_deg": 8, "sky.interpolate": "true"}
    run = ringscan("simulate", SCANS[scan], QUIET, BEAM, sky, errors, ranks=ranks)
    drawn, made = run.summary["drawn"][0], streams(run)
    along_u, along_v = np.radians(np.array(drawn["offset_arcsec"]) / 3600)
    assumed = attitudes(SCANS[scan], SOME, *PLACE)
    true = assumed * Rotation.from_rotvec([-along_v, along_u, 0])
    literal = LiteralSky(alm)
    ideal = [1, 0.8] @ literal.seen(assumed, polariser_angles(SCANS[scan], SOME, 25), FWHM)
    angles = polariser_angles(SCANS[scan], SOME, 25 + drawn["angle_error_deg"])
    total = [1, 0.8] @ literal.seen(true, angles, FWHM, 1.5, 70)
    assert rms(total - ideal) > 0.1 * rms(ideal)
    assert rms(made["sky"] - ideal) < 5e-4 * rms(ideal) and rms(made["total"] - total) < 5e-4 * rms(ideal)
    assert np.array_equal(made["white"], made["sky"]) and run.summary["beam_accuracy"] < 1.5e-4


@pytest.mark.parametrize(("scan", "ranks"), [("rings", 2), ("plate", 1)])
def test_beams_that_share_their_maps_see_what_each_sees_alone(ringscan, tmp_path, scan, ranks):
    _, sky = write_sky(tmp_path)
    random = np.random.default_rng(6)
    ranges = {"theta_deg": (0, 5), "phi_deg": (0, 360), "polarisation_deg": (0, 180)}
    ranges |= {"orientation_deg": (0, 180), "fwhm_arcmin": (0.9 * FWHM, 1.1 * FWHM)}
    ranges |= {"ellipticity": (1.1, 1.4), "efficiency": (0.8, 1)}
    columns = {name: random.uniform(*ends, size=20) for name, ends in ranges.items()}
    common = ("simulate", SCANS[scan], QUIET, sky, {"beam.convolve": "true", "sky.interpolate": "true"})
    together = ringscan(*common, write_plane(tmp_path, **columns), ranks=ranks)
    made = {detector: streams(together, detector)["total"] for detector in (11, 19)}
    for detector, total in made.items():
        plane = write_plane(tmp_path, **{name: each[[detector]] for name, each in columns.items()})
        alone = streams(ringscan(*common, plane, {"beam.accuracy": 1e-6}))["total"]
        assert rms(total - alone) < 1e-4 * rms(alone)


def test_a_monte_carlos_later_sky_passes_through_the_true_optics(ringscan):
    job = {"mc.skies": "true", "sky.lmax": 40, "sky.interpolate": "true", "beam.ellipticity": 1.4}
    job |= {"pointing.offset_arcsec": 2000, "output.streams": "false", "map.nside": 4, "map.stokes": "I"}
    common = (SCANS["continuous"], QUIET, BEAM, job)
    alone = ringscan("run", *common, {"run.realisation": 2})["maps"]
    many = ringscan("mc", *common, {"mc.count": 3, "mc.maps": "true"})
    later = datasets(many.folder / "realisations/maps_000002.h5")
    effect = np.nanstd(alone["total"] - alone["sky"])
    assert effect > 0.01 * np.nanstd(alone["sky"])
    np.testing.assert_allclose(later["total"], alone["total"], rtol=0, atol=1e-3 * effect)


def test_without_interpolation_a_sample_looks_from_its_pixels_centre(ringscan, tmp_path):
    alm, sky = write_sky(tmp_path)
    sky |= {"sky.interpolate": "false"}
    plain = ringscan("simulate", RINGS, QUIET, BEAM, sky)
    run = ringscan(
        "simulate", RINGS, QUIET, BEAM, sky, {"beam.ellipticity": 1.3, "beam.orientation_deg": -20}
    )
    frames = at_pixel_centres(attitudes(RINGS, SOME, *PLACE), 16)
    total = LiteralSky(alm).seen(frames, polariser_angles(RINGS, SOME, 25), FWHM, 1.3, -20).sum(axis=0)
    assert rms(streams(run)["total"] - total) < 5e-4 * rms(total) < rms(streams(plain)["total"] - total) / 30
    assert np.array_equal(run["streams"]["sky"], plain["streams"]["sky"])
    assert "beam_accuracy" not in plain.summary


@pytest.mark.quick
@pytest.mark.parametrize("scan", ["rings", "plate"])
def test_an_elliptical_beam_is_smeared_along_its_arc(ringscan, tmp_path, scan):
    alm, sky = write_sky(tmp_path)
    more = {
        "beam.ellipticity": 1.5,
        "beam.orientation_deg": 30,
        "beam.smear": "true",
        "sky.interpolate": "true",
    }
    # The smearing is that of a straight arc, along which the plate turns too.
    flown = SCANS[scan] | ({"scan.precession_period_s": 1e5, "scan.alpha_deg": 88} if scan == "plate" else {})
    run = ringscan("simulate", flown, QUIET, BEAM, sky, more)
    literal = LiteralSky(alm)
    steps, weights = np.polynomial.legendre.leggauss(5)
    along = [
        literal.seen(attitudes(flown, SOME, *PLACE, t), polariser_angles(flown, SOME + t, 25), FWHM, 1.5, 30)
        for t in steps / 2
    ]
    total = weights / 2 @ np.sum(along, axis=1)
    assert rms(streams(run)["total"] - total) < 0.02 * rms(np.sum(along[2], axis=0) - total)


@pytest.mark.quick
@pytest.mark.parametrize(("accuracy", "orientation"), [(1e-6, None), (1e-2, 28)])
def test_a_file_gives_healpys_convolution_to_the_accuracy_reported(ringscan, tmp_path, accuracy, orientation):
    alm, sky = write_sky(tmp_path)
    blm = lopsided_beam(tmp_path)
    more = {"beam.file": "beam.fits", "beam.accuracy": accuracy, "sky.interpolate": "true"}
    more |= {} if orientation is None else {"beam.orientation_deg": orientation}
    run = ringscan("simulate", RINGS, QUIET, BEAM, sky, more, ranks=2)
    turn = Rotation.from_euler("z", orientation or 25, degrees=True)
    total = seen_through_harmonics(alm, blm, attitudes(RINGS, SOME, *PLACE) * turn)
    error = rms(streams(run)["total"] - total) / rms(streams(run)["sky"])
    assert run.summary["beam_accuracy"] / 20 < error < 1.5 * accuracy


def test_mmax_cuts_a_beam_and_the_loss_is_reported(ringscan, tmp_path):
    alm, sky = write_sky(tmp_path)
    blm = lopsided_beam(tmp_path)
    more = {"beam.file": "beam.fits", "beam.mmax": 3, "sky.interpolate": "true", "beam.polarisation_deg": 0}
    run = ringscan("simulate", RINGS, QUIET, BEAM, sky, more)
    frames, made = attitudes(RINGS, SOME, *PLACE), streams(run)
    cut = seen_through_harmonics(alm, blm * (hp.Alm.getlm(LMAX)[1] <= 3), frames)
    assert rms(made["total"] - cut) < 2e-4 * rms(cut) and run.summary["beam_mmax"] == 3
    lost = rms(seen_through_harmonics(alm, blm, frames) - cut) / rms(made["sky"])
    assert run.summary["beam_accuracy"] == pytest.approx(lost, rel=0.3)


def test_a_plate_turns_the_polariser_of_a_file_and_not_its_shape(ringscan, tmp_path):
    _, sky = write_sky(tmp_path)
    sigma = np.radians(FWHM / 60) / np.sqrt(8 * np.log(2))
    theta, phi = hp.pix2ang(128, np.arange(12 * 128**2))
    place = theta * np.exp(1j * (phi - np.radians(35))) / sigma
    pattern = np.exp(-(place.real**2 / 1.5 + place.imag**2 * 1.5) / 2)
    blm = hp.map2alm([pattern, pattern * np.cos(2 * phi), -pattern * np.sin(2 * phi)], LMAX)
    hp.write_alm(tmp_path / "beam.fits", list(blm))
    common = (SCANS["plate"], QUIET, BEAM, sky, {"pointing.angle_error_deg": 5})
    of_file = streams(ringscan("simulate", *common, {"beam.file": "beam.fits"}))
    of_keys = streams(ringscan("simulate", *common, {"beam.ellipticity": 1.5, "beam.orientation_deg": 60}))
    assert rms(of_file["total"] - of_keys["total"]) < 0.02 * rms(of_keys["total"] - of_keys["sky"])


def test_unequal_beams_leak_i_into_q_and_u_as_the_formula_says(ringscan, tmp_path):
    """Long axes along the polarisers leak I into E alone: E = -I x (what the beam has at m = 2)."""
    alm, sky = write_sky(tmp_path, polarisation=0)
    angles = [0, 90, 45, 135]
    plane = write_plane(tmp_path, polarisation_deg=angles, orientation_deg=angles, ellipticity=[1.2] * 4)
    scan = {"scan.rings": 240, "scan.step_arcmin": 90, "scan.samples_per_ring": 360, "scan.alpha_deg": 90}
    more = {"beam.theta_deg": 0, "map.nside": 32, "output.streams": "false"}
    more |= {"beam.smear": "false", "beam.fwhm_arcmin": FWHM, "sky.interpolate": "false"}
    maps = hp.reorder(ringscan("run", scan, QUIET, sky, plane, more)["maps"]["total"], n2r=True)
    ell = np.arange(LMAX + 1)
    width = ell * (ell + 1) * np.radians(FWHM / 60) ** 2 / (8 * np.log(2)) / 4
    window = 2 * np.exp(-width * (1.2 + 1 / 1.2)) * iv(1, width * (1.2 - 1 / 1.2))
    leak = hp.alm2map([0 * alm[0], -hp.almxfl(alm[0], window), 0 * alm[0]], 32)
    assert rms(maps[1:] - leak[1:]) < 0.01 * rms(leak[1:])


@pytest.mark.quick
def test_an_angle_error_turns_ee_into_bb(ringscan):
    scan = {"scan.rings": 480, "scan.step_arcmin": 45, "scan.samples_per_ring": 240, "scan.alpha_deg": 65}
    scan |= {"scan.law": "precession", "scan.amplitude_deg": 30}
    more = {
        "sky.lmax": 24,
        "pointing.angle_error_deg": 6,
        "output.spectra": "true",
        "output.streams": "false",
    }
    run = ringscan("run", scan, QUIET, more)
    spectra = {name: run["maps"][f"spectra/{name}"][:, 2:25].sum(axis=1) for name in ("sky", "destriped")}
    share = np.sin(2 * np.radians(run.summary["drawn"][0]["angle_error_deg"])) ** 2
    assert run.summary["sky_percent"] == 100 and share > 1e-3
    expected = share * spectra["sky"][1] + (1 - share) * spectra["sky"][2]
    assert spectra["destriped"][2] == pytest.approx(expected, rel=0.03)


@pytest.mark.quick
@pytest.mark.parametrize("scan", ["rings", "plate"])
def test_the_pixels_of_a_polarised_map_reach_a_temperature_map(ringscan, tmp_path, scan):
    """The map is noise, so its a_lm alone would not do."""
    pixels = 1e-4 * np.random.default_rng(3).normal(size=(3, 3072))
    pixels[:, :200] = hp.UNSEEN
    hp.write_map(tmp_path / "map.fits", pixels, coord="G", column_units="K", dtype=np.float32)
    common = (
        SCANS[scan],
        QUIET,
        PIXEL_SKY,
        {"sky.map": "map.fits", "beam.polarisation_deg": 25, "pointing.angle_error_deg": 9},
    )
    polarised = ringscan("simulate", *common)
    leaky = ringscan("simulate", *common, {"map.stokes": "I", "sky.polarised": "true"}, ranks=2)["streams"]
    plain = ringscan("simulate", *common, {"map.stokes": "I"})["streams"]
    turned = {
        "pointing.angle_error_deg": 0,
        "beam.polarisation_deg": 25 + polarised.summary["drawn"][0]["angle_error_deg"],
    }
    expected = ringscan("simulate", *common, turned)["streams"]
    seen = expected["pixel"] >= 0
    for made in (polarised["streams"], leaky):
        assert rms((made["total"] - expected["sky"])[seen]) < 3e-4 * rms(expected["sky"][seen])
    assert np.array_equal(leaky["sky"], plain["sky"]) and np.array_equal(plain["total"], plain["sky"])


@pytest.mark.quick
@pytest.mark.parametrize(("scan", "spins"), [("rings", 120), ("continuous", 1)])
def test_jitter_adds_the_skys_gradient_as_white_noise(ringscan, tmp_path, scan, spins):
    alm, sky = write_sky(tmp_path)
    more = {"map.stokes": "I", "pointing.jitter_arcsec": 5, **PIXEL_SKY}
    one, two = (
        ringscan("simulate", SCANS[scan], QUIET, sky, more, ranks=ranks)["streams"] for ranks in (1, 2)
    )
    gradient = np.hypot(*hp.alm2map_der1(alm[0], 16)[1:])[hp.nest2ring(16, one["pixel"].ravel())]
    deviates = (one["total"] - one["sky"]).ravel() / gradient / np.radians(5 / 3600) * np.sqrt(spins)
    assert rms(deviates) == pytest.approx(1, abs=0.05) and abs(np.mean(deviates[1:] * deviates[:-1])) < 0.08
    assert np.abs(one["total"] - two["total"]).max() < 1e-6 * rms(one["sky"])


def test_the_spins_of_a_ring_blur_it_by_their_jitter(ringscan, tmp_path):
    _, sky = write_sky(tmp_path)
    sky |= PIXEL_SKY
    blurred = streams(
        ringscan("simulate", RINGS, QUIET, sky, {"scan.spins_per_ring": 1e6, "pointing.jitter_arcsec": 3600})
    )
    smooth = streams(
        ringscan(
            "simulate", RINGS, QUIET, sky, BEAM, {"beam.polarisation_deg": 0, "beam.fwhm_arcmin": 141.289}
        )
    )
    assert rms(blurred["total"] - smooth["sky"]) < 0.02 * rms(blurred["total"] - blurred["sky"])


def test_an_offset_moves_the_dipole_too(ringscan):
    common = (RINGS, QUIET, {"sky.spectrum": "none", "sky.dipole": "true", "beam.theta_deg": 0})
    run = ringscan("simulate", *common, {"pointing.offset_arcsec": 600})
    offset = complex(*run.summary["drawn"][0]["offset_arcsec"]) / 3600
    moved = ringscan(
        "simulate", *common, {"beam.theta_deg": abs(offset), "beam.phi_deg": np.angle(offset, deg=True)}
    )
    made = streams(run)
    assert rms(made["total"] - streams(moved)["sky"]) < 1e-4 * rms(made["total"] - made["sky"])


def test_a_tables_beam_files_go_with_the_results(ringscan, tmp_path):
    _, sky = write_sky(tmp_path)
    for name in "ab":
        (tmp_path / name).mkdir()
    lopsided_beam(tmp_path, "a/beam.fits")
    hp.write_alm(tmp_path / "b/beam.fits", hp.read_alm(tmp_path / "a/beam.fits").real + 0j, mmax=5, mmax_in=5)
    plane = write_plane(tmp_path, beam_file=["a/beam.fits", "", "b/beam.fits"], ellipticity=[1, 1.2, 1])
    job = (RINGS, QUIET, BEAM, sky, plane, {"map.stokes": "I", "mc.count": 1})
    first = ringscan("mc", *job, out="first")
    ringscan("mc", *job, {"mc.first": 1}, out="second")
    lopsided_beam(tmp_path, "a/beam.fits", scale=2)
    assert "instrument.beam_files is" in ringscan("mc", *job, {"mc.count": 2}, out="first", status=2).error
    for name in "ab":
        shutil.rmtree(tmp_path / name)
    merged = ringscan("merge", "first", "second")
    again = ringscan("run", merged.folder / "settings.ini")
    assert again.summary["residual_total_uk"] == pytest.approx(first.summary["residual_total_uk"], rel=1e-6)
    assert first.summary["residual_total_uk"] > 0.1


@pytest.mark.quick
@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda blm: hp.write_alm("beam.fits", list(blm), lmax=20, overwrite=True), "its lmax is 20"),
        (lambda blm: hp.write_alm("beam.fits", list(blm[:2]), overwrite=True), "two tables"),
        (lambda blm: hp.write_alm("beam.fits", -blm[0], overwrite=True), "b_00"),
        (lambda blm: hp.write_map("beam.fits", np.ones(12), overwrite=True), "holds no b_lm"),
    ],
)
def test_a_bad_beam_file_is_refused(ringscan, tmp_path, monkeypatch, write, words):
    monkeypatch.chdir(tmp_path)
    write(lopsided_beam(tmp_path))
    assert words in ringscan("run", RINGS, QUIET, BEAM, {"beam.file": "beam.fits"}, ranks=2, status=2).error


def test_horn_27_settles_how_planck_counts_psi_ell(ringscan, tmp_path):
    """Its file is polarised along x, as LFI27S is. Of the ways to read psi_ell, one matches its shape."""
    horn, database = public_data("beams/mb_lfi_30_27_x_rescaled.alm"), public_data(
        "lfi/LFI_FPDB_DX11D_R2.2.fits"
    )
    common = (RINGS, {"beam.convolve": "true", "beam.smear": "false", "sky.lmax": 400, "map.nside": 16})
    common += ({"instrument.detectors": str(database), "instrument.select": "LFI27S"},)

    def change(*more):
        """What the beam's order m = 2 adds."""
        lower, upper = (ringscan("simulate", *common, *more, {"beam.mmax": m})["streams"] for m in (1, 2))
        return (upper["total"] - lower["total"]).ravel()

    measured, fitted = change({"beam.file": str(horn)}), change()
    assert np.corrcoef(measured, fitted)[0, 1] > 0.99
    for wrong in (101.29, -22.46 - 101.29):
        other = change({"beam.orientation_deg": wrong, "instrument.override": "beam.orientation_deg"})
        assert np.corrcoef(measured, other)[0, 1] < 0.8
    assert rms(change({"instrument.detectors": str(SOURCE / "jobs/lfi/lfi30.csv")}) - fitted) < 0.01 * rms(
        fitted
    )
