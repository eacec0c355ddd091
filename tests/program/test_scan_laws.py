"""The spin axis against its formula, and the LFI jobs against Planck as flown."""

import healpy
import numpy as np
import pytest

from program import SOURCE, public_data


@pytest.mark.quick
@pytest.mark.parametrize("law", ["sinusoid", "precession"])
def test_the_phase_moves_the_spin_axis_as_documented(ringscan, law):
    scan = {"law": law, "amplitude_deg": 20, "cycles": -2, "phase_deg": 160, "rings": 24, "step_arcmin": 900}
    settings = {f"scan.{key}": value for key, value in scan.items()}
    small = {"scan.samples_per_ring": 12, "map.nside": 2, "sky.spectrum": "none"}
    axes = ringscan("simulate", settings, small)["streams"]["spin_axis"]

    longitude = np.radians(15 * np.arange(24))
    phase, amplitude = np.radians(160) - 2 * longitude, np.radians(20)
    if law == "sinusoid":
        latitude = -amplitude * np.sin(phase)
    else:
        latitude = np.arcsin(np.sin(amplitude) * np.cos(phase))
        longitude = longitude + np.arctan(np.tan(amplitude) * np.sin(phase))
    np.testing.assert_allclose(axes, healpy.ang2vec(np.pi / 2 - latitude, longitude), rtol=0, atol=1e-12)


@pytest.mark.parametrize("band", [30, 44, 70])
def test_the_lfi_jobs_scan_as_planck_did(ringscan, tmp_path, band):
    flown = healpy.ud_grade(
        healpy.read_map(public_data("maps/planck_hits_100-1a_ns128.fits")), 32, order_out="NEST"
    )
    # That detector looks 86.5 degrees from the spin axis.
    (tmp_path / "horn.csv").write_text("name,theta_deg,phi_deg\n100-1a,1.5,180\n")
    settings = {
        "instrument.detectors": "horn.csv",
        "scan.rings": 1440,
        "scan.step_arcmin": 15,
        "scan.samples_per_ring": 720,
        "map.nside": 32,
        "map.stokes": "I",
        "map.frame": "galactic",
        "sky.spectrum": "none",
    }
    hits = ringscan("run", SOURCE / f"jobs/lfi/lfi{band}.ini", settings)["maps"]["hits"]
    assert np.corrcoef(hits.ravel(), flown)[0, 1] > 0.92
