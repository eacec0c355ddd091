"""The package and the report on noise fits, covariances, and a Monte Carlo's null tests and skies."""

import shutil

import numpy as np
import pytest

from package import needs_engine, ringscan as package
from program import PIXEL_SKY
from ringscan._report import contents, covariance
from test_report import AWKWARD, Report

pytestmark = needs_engine
SCAN = {"scan.rings": 60, "scan.step_arcmin": 360, "scan.samples_per_ring": 96, "map.nside": 4, **PIXEL_SKY}
PLANE = {"instrument.detectors": "plane.csv", "map.stokes": "IQU"}
PRODUCTS = {"destripe.noise": "estimate", "map.splits": "survey,half_ring", "output.spectra": True}


@pytest.fixture(scope="module")
def program(shared_ringscan):
    table = f"name,polarisation_deg,knee_hz\n{AWKWARD},0,0.1\nb,60,0\nc,120,0.05\n"
    (shared_ringscan.folder / "plane.csv").write_text(table)
    return shared_ringscan


@pytest.fixture(scope="module")
def ensemble(program):
    return program("mc", SCAN, PLANE, PRODUCTS, {"mc.count": 3, "mc.skies": True, "mc.maps": "fits"},
                   {"scan.alpha_deg": 60})


def report(folder):
    contents.write_report(package.open(folder))
    return Report(folder)


def unfinished(output, folder):
    shutil.copy(output.folder / "checkpoint.h5", folder)
    return folder


def test_a_checkpoint_gives_what_the_finished_monte_carlo_has(ensemble, tmp_path):
    ours = package.open(unfinished(ensemble, tmp_path)).mc
    assert "transfer_error" in ensemble["mc"]
    for name, values in ensemble["mc"].items():
        scale = np.abs(np.nan_to_num(ours[name.removeprefix("scatter/")])).max()
        np.testing.assert_allclose(ours[name], values, rtol=1e-6, atol=1e-7 * scale, err_msg=name)


def test_a_realisation_kept_as_fits_says_so(ensemble):
    with pytest.raises(package.FolderError, match=r"destriped_000001\.fits.*mc\.maps = both"):
        package.open(ensemble.folder).realisation(1)


@pytest.mark.parametrize("finished", [True, False])
def test_the_page_of_a_monte_carlo(ensemble, tmp_path, finished):
    page = report(ensemble.folder if finished else unfinished(ensemble, tmp_path))
    assert page.figures >= {"noise-spectra", "null-chi2", "null-spectra", "parity", "transfer"}
    chi2 = ensemble.summary["null_tests"]["survey"]["chi2_q"]
    assert any(f"\n{chi2:.{decimals}f} ± " in page.text for decimals in range(1, 6))
    assert f"\n{AWKWARD}\n" in page.text


def test_the_pages_of_a_run_and_of_a_study(program):
    run = program("run", SCAN, PRODUCTS)
    page = report(run.folder)
    assert page.figures >= {"noise-spectra", "null-tests", "null-spectra"} and "parity" not in page.figures
    knee = run.summary["noise_estimates"][0]["knee_hz"]
    assert any(f"\n{knee:.{decimals}f} ± " in page.text for decimals in range(1, 6))
    study = program("study", SCAN, PRODUCTS, {"mc.count": 2, "vary": "noise.knee_hz=0.05,0.1"})
    assert "estimators" in report(study.folder).figures


@pytest.mark.quick
def test_a_covariance_is_read_in_parts(program):
    output = program("covariance", SCAN, PLANE, {"scan.alpha_deg": 60})
    out, matrix = package.open(output.folder), output["covariance"]["covariance"]
    assert (out.command, out.attrs["nside"], out.settings["scan.rings"]) == ("covariance", 4, "60")
    np.testing.assert_array_equal(out.covariance["covariance"][7], matrix[7])
    np.testing.assert_array_equal(out.covariance["covariance"].diagonal(), matrix.diagonal())

    seen = matrix.diagonal() > 0
    of_i = seen & (np.arange(576) < 192)
    centring = np.eye(576) - np.outer(of_i, of_i) / of_i.sum()
    expected = centring @ matrix @ centring
    noise, pixel = np.sqrt(np.where(seen, expected.diagonal(), np.nan)), np.argmax(of_i)
    centred = covariance.CentredCovariance(out.covariance["covariance"], (3, 192))
    assert not seen.all()
    np.testing.assert_allclose(centred.noise.ravel(), noise, rtol=1e-9)
    np.testing.assert_allclose(
        centred.correlation(pixel).ravel(), expected[pixel] / noise / noise[pixel], atol=1e-9
    )
    assert report(output.folder).figures == {"pixel-noise", "correlations"}


def test_a_covariance_of_files_shows_its_noise_fit(program):
    streams = program("simulate", SCAN).folder / "streams.h5"
    page = report(program("covariance", {"input.streams": streams, "destripe.noise": "estimate"}).folder)
    assert "noise-spectra" in page.figures and "scan.alpha_deg" not in page.text
