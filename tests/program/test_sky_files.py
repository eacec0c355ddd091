"""Maps, a_lm and masks as users have them, against healpy and astropy."""

import healpy
import numpy as np
import pytest
from astropy import units
from astropy.io import fits

from program import SMALL, public_data

QUIET = {**SMALL, "noise.net_uk_sqrt_s": 0, "output.streams": "false"}
MEASURED_CMB = 2.7255 * units.K


def polarimeter(folder):
    (folder / "plane.csv").write_text("name,pol_angle_deg\na,0\nb,45\nc,90\nd,135\n")
    return {"map.stokes": "IQU", "instrument.detectors": "plane.csv"}


def random_alm(lmax, mmax=None):
    """Draws the a_lm of T, E and B."""
    ls, ms = healpy.Alm.getlm(lmax)
    real, imaginary = np.random.default_rng(3).normal(size=(2, 3, ls.size))
    alm = (real + 1j * imaginary * (ms > 0)) * (ms <= (lmax if mmax is None else mmax))
    alm[1:, ls < 2] = 0
    return alm


def assert_sky(run, ring_map, tolerance=2e-5):
    """/sky is the RING map wherever it was seen, to a fraction of its largest value."""
    expected = np.atleast_2d(healpy.reorder(ring_map, r2n=True))
    maps = run["maps"]
    sky = maps["sky"].reshape(expected.shape)
    seen = np.isfinite(sky[0]) & (maps["hits"] > 0)
    assert seen.mean() > 0.7
    np.testing.assert_allclose(
        sky[:, seen], expected[:, seen], atol=tolerance * np.nanmax(np.abs(expected)), rtol=0
    )


@pytest.mark.quick
@pytest.mark.parametrize(
    ("frame", "letter", "ranks"), [("ecliptic", "E", 1), ("galactic", "G", 2), ("equatorial", "C", 3)]
)
def test_alm_are_turned_into_the_maps_frame(ringscan, tmp_path, frame, letter, ranks):
    alm = random_alm(60, mmax=25)
    healpy.write_alm(tmp_path / "alm.fits", list(alm), mmax=25, mmax_in=60)
    sky = {"sky.map": "alm.fits", "sky.unit": "uK_CMB", "sky.frame": frame}
    run = ringscan("run", QUIET, polarimeter(tmp_path), sky, ranks=ranks)
    if letter != "E":
        alm = [healpy.Rotator(coord=[letter, "E"]).rotate_alm(part) for part in alm]
    assert_sky(run, 1e-6 * healpy.alm2map(alm, 16))
    assert "to l = 60 and m = 25" in run.stderr and "not used" not in run.stderr


def test_alm_are_cut_and_convolved(ringscan, tmp_path):
    alm = random_alm(40)
    healpy.write_alm(tmp_path / "alm.fits", list(alm))
    sky = {"sky.map": "alm.fits", "sky.unit": "K", "sky.frame": "ecliptic"}
    beam = {"beam.convolve": "true", "beam.smear": "false", "beam.fwhm_arcmin": 300}
    run = ringscan("run", QUIET, sky, beam, {"sky.lmax": 20})
    assert_sky(run, healpy.alm2map(healpy.almxfl(alm[0], healpy.gauss_beam(np.radians(5), 20)), 16))
    assert "E and B are not used, as map.stokes is I" in run.stderr
    assert "sky.map ends at l = 40" in ringscan("run", QUIET, sky, {"sky.lmax": 50}).stderr


def test_synfasts_own_file(ringscan):
    path = public_data("maps/synfast_alm_lmax256.fits")
    assert "sky.frame" in ringscan("run", QUIET, {"sky.map": path}, status=2).error
    run = ringscan("run", QUIET, {"sky.map": path, "sky.frame": "ecliptic"})
    assert_sky(run, 1e-6 * healpy.alm2map(healpy.read_alm(path).astype(complex), 16))


def test_temperature_alone_is_no_polarised_sky(ringscan, tmp_path):
    healpy.write_alm(tmp_path / "alm.fits", random_alm(8)[0])
    sky = {"sky.map": "alm.fits", "sky.unit": "K", "sky.frame": "ecliptic"}
    assert "a_lm of T only" in ringscan("run", QUIET, polarimeter(tmp_path), sky, ranks=2, status=2).error


@pytest.mark.quick
@pytest.mark.parametrize(
    ("stated", "given", "unit"),
    [
        ("MJy/sr", "", units.MJy / units.sr),
        ("kJy sr-1", "", units.kJy / units.sr),
        ("mJy/pixel", "", units.mJy / (healpy.nside2pixarea(16) * units.sr)),
        ("", "Jy/sr", units.Jy / units.sr),
        ("mK_RJ", "", None),
    ],
)
def test_units_are_converted_as_astropy_does(ringscan, tmp_path, stated, given, unit):
    values = np.random.default_rng(1).uniform(1, 2, 3072)
    healpy.write_map(
        tmp_path / "sky.fits", values, coord="E", column_units=stated, extra_header=[("FREQ", "353")]
    )
    # The file's own frequency holds for its unit, whatever the job's is.
    frequency = 353 if given else 545
    run = ringscan(
        "run", QUIET, {"sky.map": "sky.fits", "sky.unit": given, "radiometer.frequency_ghz": frequency}
    )
    ghz = 353 * units.GHz
    flux = (
        1 * unit
        if unit is not None
        else units.mK.to("Jy/sr", 1, units.brightness_temperature(ghz)) * units.Jy / units.sr
    )
    kelvin = flux.to_value("K", units.thermodynamic_temperature(ghz, MEASURED_CMB))
    assert_sky(run, kelvin * values, tolerance=2e-6)
    assert "at 353 GHz" in run.stderr


@pytest.mark.parametrize(("nside", "ranks"), [(3, 1), (12, 2), (25, 3)])
def test_any_nside_is_read_and_convolved_at_its_own_resolution(ringscan, tmp_path, nside, ranks):
    alm = random_alm(nside)[0]
    healpy.write_map(
        tmp_path / "sky.fits", healpy.alm2map(alm, nside), coord="E", column_units="K_CMB", fits_IDL=False
    )
    job = {"sky.map": "sky.fits", "map.nside": 8192}
    for fwhm in (0, 600):
        beam = {"beam.convolve": "true", "beam.smear": "false", "beam.fwhm_arcmin": fwhm} if fwhm else {}
        streams = ringscan("simulate", SMALL, job, beam, ranks=ranks)["streams"]
        expected = healpy.alm2map(alm, nside, fwhm=np.radians(fwhm / 60))
        # The fine pixel stands for the direction, except on the edge of one of the file's.
        directions = healpy.pix2vec(8192, streams["pixel"], nest=True)
        error = streams["sky"] - expected[healpy.vec2pix(nside, *directions)]
        assert np.mean(np.abs(error) < 2e-3 * expected.std()) > 0.97


def test_unused_q_and_u_are_named(ringscan, tmp_path):
    healpy.write_map(tmp_path / "sky.fits", np.ones((3, 12)), coord="E", column_units="K_CMB")
    sky = {"sky.map": "sky.fits"}
    assert "are not used, as map.stokes is I" in ringscan("run", QUIET, sky).stderr
    assert "not used" not in ringscan("run", QUIET, sky, polarimeter(tmp_path)).stderr


@pytest.mark.parametrize("nside", [16, 12])
def test_the_chosen_mask_hides_a_plane_that_spoils_the_baselines(ringscan, tmp_path, nside):
    def height(resolution):
        return np.abs(healpy.pix2vec(resolution, np.arange(12 * resolution**2))[2])

    plane = np.random.default_rng(2).normal(size=12 * 64**2) * (height(64) < 0.3)
    healpy.write_map(tmp_path / "sky.fits", plane, coord="G", column_units="mK_CMB")
    masks = [height(nside) > 0.1, height(nside) > 0.45]
    healpy.write_map(
        tmp_path / "masks.fits",
        masks,
        coord="G",
        column_names=["NARROW", "BROAD"],
        dtype=np.uint8,
        fits_IDL=False,
    )
    assert fits.getval(tmp_path / "masks.fits", "NSIDE", ext=1) == nside
    job = {**QUIET, "sky.map": "sky.fits", "map.frame": "galactic", "destripe.mask": "masks.fits"}

    def spoiling(column):
        run = ringscan("run", job, {"destripe.mask_column": column})
        return np.nanstd(run["maps"]["destriped"] - run["maps"]["sky"])

    assert "'NARROW', 'BROAD' could be the mask" in ringscan("run", job, status=2).error
    assert spoiling("narrow") > 1e-6
    assert spoiling("broad") < 1e-9 and spoiling(2) < 1e-9
    assert "'NARROW' (1), 'BROAD' (2)" in ringscan("run", job, {"destripe.mask_column": 3}, status=2).error


def write_cut_sky(path, stokes, pixels, names, unit=("uK", "mK", "K"), **cards):
    """HEALPix's cut-sky layout, of RING maps in kelvin: a table for each Stokes parameter."""
    tables = []
    for values, listed, name, each in zip(stokes, pixels, names, unit):
        signal = values[listed] / {"uK": 1e-6, "mK": 1e-3, "K": 1}[each]
        columns = [fits.Column("PIXEL", "J", array=listed), fits.Column("SIGNAL", "E", each, array=signal)]
        columns += [fits.Column("N_OBS", "J", array=listed), fits.Column("SERROR", "E", each, array=listed)]
        tables.append(fits.BinTableHDU.from_columns(columns, name=name))
        tables[-1].header.update(ORDERING="RING", NSIDE=healpy.get_nside(values), COORDSYS="E", **cards)
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(path)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("order", "names", "cards", "ranks"),
    [
        ([0, 2, 1], ["TEMPERATURE", "U_POLARISATION", "Q_POLARISATION"], {"POLCCONV": "IAU"}, 1),
        ([0, 1, 2], ["SKY_OBSERVATION"] * 3, {"POLAR": True}, 2),
    ],
)
def test_a_cut_sky_may_have_a_table_for_each_of_i_q_and_u(ringscan, tmp_path, order, names, cards, ranks):
    random = np.random.default_rng(5)
    stokes = 1e-5 * random.normal(size=(3, healpy.nside2npix(SMALL["map.nside"])))
    pixels = [random.permutation(np.arange(100, stokes.shape[1])) for _ in order]
    stored = stokes * [[1], [1], [-1 if "POLCCONV" in cards else 1]]
    write_cut_sky(tmp_path / "cut.fits.gz", stored[order], pixels, names, **cards)
    job = {"sky.map": "cut.fits.gz", "beam.convolve": "false", "sky.interpolate": "false"}
    stokes[:, :100] = np.nan
    assert_sky(ringscan("run", QUIET, polarimeter(tmp_path), job, ranks=ranks), stokes)


def test_three_tables_of_other_things_are_not_taken_for_i_q_and_u(ringscan, tmp_path):
    write_cut_sky(tmp_path / "cut.fits", np.ones((3, 48)), [np.arange(40)] * 3, ["F030", "F044", "F070"])
    job = {"sky.map": "cut.fits", "beam.convolve": "false"}
    assert "has no Q and U" in ringscan("run", QUIET, polarimeter(tmp_path), job, status=2).error


def test_a_mask_may_be_a_cut_sky(ringscan, tmp_path):
    write_cut_sky(tmp_path / "mask.fits", np.ones((3, 48)), [np.arange(36)] * 3, "TQU", unit="KKK")
    run = ringscan("run", QUIET, {"destripe.mask": "mask.fits"})
    assert "'SIGNAL' keeps 75.0% of the sky" in run.stdout + run.stderr
