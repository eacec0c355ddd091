"""Skies that are larger than the pieces in which they are read and transformed, against healpy."""

import gzip

import healpy
import numpy as np
import pytest
from astropy.io import fits

from test_sky_files import QUIET, assert_sky, polarimeter, random_alm

NSIDE = 128
FINE = {**QUIET, "map.nside": NSIDE, "sky.unit": "K_CMB", "output.units": "K_CMB"}


def pack(path):
    packed = path.with_name(path.name + ".gz")
    packed.write_bytes(gzip.compress(path.read_bytes(), 1))
    return packed


@pytest.fixture
def stokes():
    return np.random.default_rng(1).normal(size=(3, 12 * NSIDE**2)).astype(np.float32)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("layout", "packed", "ranks"),
    [
        ({}, False, 3),
        ({}, True, 2),
        ({"nest": True, "fits_IDL": False}, True, 1),
        ({"partial": True}, True, 3),
    ],
)
def test_a_map_reaches_its_pixels(ringscan, tmp_path, stokes, layout, packed, ranks):
    written = healpy.reorder(stokes, r2n=True) if "nest" in layout else stokes
    if "partial" in layout:
        written[:, :1000] = healpy.UNSEEN
    path = tmp_path / "sky.fits"
    healpy.write_map(path, written, coord="E", dtype=np.float32, **layout)
    sky = {"sky.map": pack(path).name if packed else path.name}
    maps = ringscan("run", FINE, polarimeter(tmp_path), sky, ranks=ranks)["maps"]
    expected = healpy.reorder(stokes, r2n=True)
    seen = np.isfinite(maps["sky"][0]) & (expected[0] > -1e30)
    assert seen.sum() > 10000
    np.testing.assert_allclose(maps["sky"][:, seen], expected[:, seen], atol=1e-5)


@pytest.mark.parametrize("fault", ["cut short", "damaged", "neither a likely value"])
def test_a_late_fault_stops_all_ranks(ringscan, tmp_path, stokes, fault):
    if "value" in fault:
        stokes[0, -1] = 1e28
    healpy.write_map(tmp_path / "sky.fits", stokes[0], coord="E", dtype=np.float32)
    path = pack(tmp_path / "sky.fits")
    packed = path.read_bytes()
    spoilt = {"cut short": packed[:-20000], "damaged": packed[:-8] + bytes(4) + packed[-4:]}
    path.write_bytes(spoilt.get(fault, packed))
    assert fault in ringscan("run", FINE, {"sky.map": path.name}, ranks=2, status=2).error


@pytest.mark.parametrize("ranks", [1, 3])
def test_alm_in_several_ranges_of_m(ringscan, tmp_path, ranks):
    """E and B of this lmax take more than 32 MB. A few coefficients keep the file short."""
    lmax = 2100
    alm = random_alm(lmax)
    ls, ms = healpy.Alm.getlm(lmax)
    kept = (ls % 100 == 0) | (ls == ms)
    alm[:, ~kept] = 0
    tables = [
        fits.BinTableHDU.from_columns(
            [
                fits.Column("index", "J", array=(ls * (ls + 1) + ms + 1)[kept]),
                fits.Column("real", "D", array=part.real[kept]),
                fits.Column("imag", "D", array=part.imag[kept]),
            ]
        )
        for part in alm
    ]
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(tmp_path / "alm.fits")
    sky = {"sky.map": "alm.fits", "sky.frame": "ecliptic", "map.nside": 16}
    assert_sky(ringscan("run", FINE, polarimeter(tmp_path), sky, ranks=ranks), healpy.alm2map(alm, 16))


def test_a_drawn_sky_is_the_same_in_one_range_of_m_and_in_two(ringscan, tmp_path):
    """Multipoles without power change nothing but the number of ranges."""
    skies = []
    for lmax in (1900, 2100):
        ls = np.arange(2, lmax + 1)
        power = np.outer(ls <= 1900, [4, 2, 1, -1])
        np.savetxt(tmp_path / f"{lmax}.txt", np.c_[ls, power], fmt="%d", header="l TT EE BB TE")
        sky = {"sky.spectrum": f"{lmax}.txt", "sky.unit": "Dl uK^2", "sky.lmax": lmax}
        skies.append(ringscan("run", QUIET, polarimeter(tmp_path), sky)["maps"]["sky"])
    np.testing.assert_allclose(*skies, atol=1e-5 * np.nanmax(abs(skies[0][1])), rtol=0)
