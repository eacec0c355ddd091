"""The power that beam.smear removes, against the analytic loss."""

import healpy
import numpy as np
import pytest

NSIDE = 32


@pytest.mark.quick
@pytest.mark.parametrize(
    ("samples", "alpha_deg", "from_file"),
    [(270, 90, False), (270, 40, False), (2700, 85, False), (270, 90, True)],
)
def test_the_loss_is_that_of_the_arc(ringscan, tmp_path, samples, alpha_deg, from_file):
    job = {
        "scan.rings": 360,
        "scan.step_arcmin": 60,
        "scan.samples_per_ring": samples,
        "scan.alpha_deg": alpha_deg,
        "map.nside": NSIDE,
        "beam.fwhm_arcmin": 240,
        "beam.theta_deg": 0,
        "beam.convolve": "true",
        "noise.net_uk_sqrt_s": 0,
        "output.streams": "false",
    }
    if from_file:
        sky = np.random.default_rng(1).normal(size=12 * NSIDE**2)
        healpy.write_map(tmp_path / "sky.fits", sky, coord="E", column_units="mK_CMB")
        job["sky.map"] = "sky.fits"

    def spectrum(smear):
        sky = healpy.reorder(ringscan("run", job, {"beam.smear": smear})["maps"]["sky"].ravel(), n2r=True)
        # A smooth edge keeps the large scales of a cut sky out of the small ones.
        z = healpy.pix2vec(NSIDE, np.arange(sky.size))[2] / np.sin(np.radians(alpha_deg))
        return healpy.anafast(np.nan_to_num(sky) * np.maximum(0, 1 - z**2) ** 2, lmax=2 * NSIDE)

    sharp, smeared = spectrum("false"), spectrum("true")
    arc = 2 * np.pi / samples * np.sin(np.radians(alpha_deg))
    ls = np.arange(sharp.size)
    along = np.outer(np.sqrt(ls * (ls + 1)), np.cos(np.linspace(0, np.pi, 100, endpoint=False)))
    analytic = 1 - np.mean(np.sinc(along * arc / 2 / np.pi) ** 2, axis=1)
    for band in (slice(18, 32), slice(32, 44), slice(44, 56)):
        assert np.mean((1 - smeared / sharp)[band]) == pytest.approx(np.mean(analytic[band]), rel=0.1)
