"""Shared passes and the coarse level of rings change no result."""

import numpy as np
import pytest

from program import PIXEL_SKY, SMALL

HORN = {"instrument.detectors": "horn.csv", "map.stokes": "IQU"}


@pytest.fixture(autouse=True)
def horn(tmp_path):
    (tmp_path / "horn.csv").write_text("name,polarisation_deg\na,0\nb,90\nc,45\nd,135\n")


def test_a_signal_that_shares_its_pass_has_the_spectra_of_one_that_does_not(ringscan):
    job = {
        "mc.skies": True,
        "mc.count": 3,
        "gain.error": 0.05,
        "sky.interpolate": True,
        "sky.lmax": 40,
        "solver.method": "matrix-free",
    }
    apart = ringscan("mc", SMALL, HORN, job, {"solver.layout": "samples"})["mc"]
    shared = ringscan("mc", SMALL, HORN, job, {"solver.layout": "streamed"}, ranks=2)["mc"]
    found, expected = shared["spectra/signal/output"], apart["spectra/signal/output"]
    assert np.nansum(expected[2]) > 0
    np.testing.assert_allclose(found[:3, 2:], expected[:3, 2:], rtol=1e-4)


@pytest.mark.parametrize("layout", ["pixels", "streamed"])
def test_many_rings_reach_the_direct_solution_in_few_iterations(ringscan, layout):
    scan = {
        "scan.rings": 1200,
        "scan.step_arcmin": 18,
        "scan.samples_per_ring": 1200,
        "scan.alpha_deg": 85,
        "map.nside": 128,
        "output.streams": False,
    }
    exact = ringscan("run", SMALL, PIXEL_SKY, HORN, scan, {"solver.method": "direct"})["maps"]["destriped"]
    solver = {"solver.method": "matrix-free", "solver.layout": layout}
    run = ringscan("run", SMALL, PIXEL_SKY, HORN, scan, solver, ranks=2)
    # The diagonal alone takes about twenty.
    assert run.summary["solver"]["iterations"] <= 13
    np.testing.assert_allclose(run["maps"]["destriped"], exact, rtol=0, atol=1e-6 * np.nanmax(abs(exact)))
