"""Tables as astropy writes them, text in code pages, and measured spectra."""

import os
import unicodedata

import h5py
import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.table import Table

from program import public_data

TINY = {"scan.rings": 12, "scan.step_arcmin": 1800, "scan.samples_per_ring": 24, "map.nside": 2}
PLAIN = """name,theta_deg,phi_deg,polarisation_deg,efficiency,fwhm_arcmin,net_uk_sqrt_s,knee_hz,slope,fmin_hz
A,2,30,15,0.6,36,300,0.02,1.5,1e-4
B,3,-60,105,1,30,400,0.05,0.9,1e-4
"""
RIMO = {
    "DETECTOR": (["A", "B"], ""),
    "PHI_UV": ([30.0, -60], "degrees"),
    "THETA_UV": ([2.0, 3], "degrees"),
    "PSI_UV": ([15.0, 15], "degrees"),
    "PSI_POL": ([0.0, 90], "degrees"),
    "EPSILON": ([0.25, 0], "n/a"),
    "FWHM": ([36.0, 30], "arcmin"),
    "NET": ([3e-4, 4e-4], "K*s^1/2"),
    "F_KNEE": ([0.02, 0.05], "Hz"),
    "ALPHA": ([-1.5, -0.9], ""),
    "F_MIN": ([1e-4, 1e-4], "Hz"),
    "POSANG": ([80.0, 70], "degrees"),
}


def simulated(ringscan, table, *more):
    return ringscan("simulate", TINY, {"instrument.detectors": table, "map.stokes": "IQU"}, *more)


@pytest.fixture(scope="module")
def plain(shared_ringscan):
    (shared_ringscan.folder / "plain.csv").write_text(PLAIN)
    return simulated(shared_ringscan, "plain.csv")["streams"]


def assert_same_streams(run, plain):
    streams = run["streams"]
    for name in ("pixel", "q_weight", "sigma", "total"):
        np.testing.assert_allclose(streams[name], plain[name], rtol=0, atol=1e-6 * abs(plain[name]).max())


def write_fits(path, columns, with_units=True):
    """The table follows an image and another table."""
    made = [
        fits.Column(name, "8A" if name == "DETECTOR" else "D", unit if with_units else "", array=values)
        for name, (values, unit) in columns.items()
    ]
    others = [fits.PrimaryHDU(), fits.ImageHDU(np.zeros(3)), fits.table_to_hdu(Table({"BAND": [30.0]}))]
    fits.HDUList([*others, fits.BinTableHDU.from_columns(made)]).writeto(path)


@pytest.mark.quick
@pytest.mark.parametrize("form", ["fits", "ascii.ipac", "ascii.ecsv"])
def test_astropy_tables_bring_their_units(ringscan, plain, tmp_path, form):
    table = Table.read(PLAIN, format="ascii.csv")
    for old, new, quantity in [
        ("theta_deg", "theta", (table["theta_deg"] * units.deg).to("rad")),
        ("fwhm_arcmin", "fwhm", (table["fwhm_arcmin"] * units.arcmin).to("arcsec")),
        ("knee_hz", "knee", (table["knee_hz"] * units.Hz).to("mHz")),
        ("net_uk_sqrt_s", "net", table["net_uk_sqrt_s"] * 1e-3 * units.mK * units.s**0.5),
    ]:
        del table[old]
        table[new] = quantity
    table.write(tmp_path / "table", format=form)
    assert_same_streams(simulated(ringscan, "table"), plain)


@pytest.mark.parametrize("name, with_units", [("rimo.fits.gz", True), ("rimo.fits", False)])
def test_plancks_instrument_model_is_read(ringscan, plain, tmp_path, name, with_units):
    write_fits(tmp_path / name, RIMO, with_units)
    run = simulated(ringscan, name)
    assert_same_streams(run, plain)
    assert ("read as Planck's" in run.stderr) != with_units


def test_a_rightly_labelled_database_is_taken_at_its_word(ringscan, plain, tmp_path):
    band = 70 * units.GHz
    antenna = (1 * units.K).to(units.Jy / units.sr, units.thermodynamic_temperature(band, 2.7255 * units.K))
    antenna = antenna.to_value(units.K, units.brightness_temperature(band))
    columns = {name: column for name, column in RIMO.items() if name not in ("FWHM", "NET")}
    columns["beamfwhm"] = ([0.6, 0.5], "deg")
    columns["net_rj"] = (antenna * np.array(RIMO["NET"][0]), "K(Antenna)sqrt(s)")
    columns["nu_cen"] = ([70e9, 70e9], "Hz")
    write_fits(tmp_path / "levels.fits", columns)
    assert_same_streams(simulated(ringscan, "levels.fits"), plain)


def test_a_fits_column_can_be_overridden(ringscan, tmp_path):
    write_fits(tmp_path / "rimo.fits", RIMO)
    run = simulated(ringscan, "rimo.fits", {"instrument.override": "noise.knee_hz", "noise.knee_hz": 0,
                                            "beam.convolve": "false"})
    np.testing.assert_array_equal(run["streams"]["total"], run["streams"]["white"])


def test_the_wrong_units_of_plancks_database_are_named(ringscan):
    table = public_data("lfi/LFI_FPDB_DX11D_R2.2.fits")
    log = ringscan("plan", {"instrument.detectors": table, "instrument.select": "LFI27*"}).stderr
    assert "read in arcminutes" in log and "read as thermodynamic" in log


def has_controls(text):
    return any(unicodedata.category(letter) in ("Cc", "Cs") for letter in text.replace("\n", ""))


def test_stray_bytes_and_colour_codes_in_paths_reach_neither_screen_nor_attributes(ringscan, tmp_path):
    table = os.fsdecode(b"caf\xe9/\x1b[1m\x7f.csv")
    (tmp_path / table).parent.mkdir()
    (tmp_path / table).write_bytes("name,knee_hz\nHörn €,0.1\n".encode("cp1252"))
    (tmp_path / "job.ini").write_text('[instrument]\ndetectors = "caf\\xe9/\\x1b[1m\\x7f.csv"\n')
    run = ringscan("run", tmp_path / "job.ini", TINY, out=os.fsdecode(b"\xfc\x1b[0m"))
    assert ".csv is read as" in run.stderr
    assert not has_controls(run.stdout + run.stderr)
    with h5py.File(run.folder / "streams.h5") as file:
        assert file.attrs["detector_names"] == "Hörn €"
        assert not has_controls(file.attrs["settings"])
        (run.folder / "again.ini").write_text(file.attrs["settings"], encoding="utf-8")
    again = ringscan("mc", run.folder / "again.ini", {"mc.count": 1}, out="mc")
    assert again.summary["chi2_destriped"] == pytest.approx(run.summary["chi2_destriped"], rel=1e-4)
    resumed = ringscan("mc", run.folder / "again.ini", {"mc.count": 2}, out="mc")
    assert resumed.summary["realisations"] == 2
    assert not has_controls(ringscan("plan", {"scan.law": os.fsdecode(b"\x9b\xc2\x9b")}, status=2).error)


def test_impossible_power_matters_only_where_it_is_drawn(ringscan, tmp_path):
    rows = "l TT EE BB TE\n" + "".join(f"{ell} 1000 1 0.1 2\n" for ell in range(2, 9))
    (tmp_path / "clean.txt").write_text(rows)
    (tmp_path / "noisy.txt").write_text(f"{rows}9 1 1 1 5\n")
    settings = {
        **TINY,
        "map.stokes": "IQU",
        "sky.lmax": 8,
        "sky.spectrum": "noisy.txt",
        "sky.unit": "Dl uK^2",
    }
    clean = ringscan("simulate", settings, {"sky.spectrum": "clean.txt"})["streams"]["sky"]
    np.testing.assert_array_equal(ringscan("simulate", settings)["streams"]["sky"], clean)
    assert "at l = 9" in ringscan("simulate", settings, {"sky.lmax": 9}, status=2).error
