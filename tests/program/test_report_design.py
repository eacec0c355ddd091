"""The report's figures for a scan's designer, and its pages for continuous scans."""

import json

import numpy as np
import pytest

from package import needs_engine, ringscan as package
from program import SMALL, SOURCE
from ringscan._plots import sphere
from ringscan._report import crossings, depth, design, focal_plane
from test_report import DESIGN_FIGURES, RUN_FIGURES, report  # noqa: F401

pytestmark = needs_engine
PLANE = """# Two places.
name, theta_deg, phi_deg, polarisation_deg
a1, 3, 20, 10
a2, 3, 20, 70  # its twin
unused, 9, 0, 0
A3, 5, -110,
"""
CONTINUOUS = {
    "scan.mode": "continuous",
    "scan.duration_days": 200,
    "scan.sample_rate_hz": 0.005,
    "scan.spin_period_s": 12345,
    "scan.alpha_deg": 50,
    "destripe.baseline_s": 40000,
    "noise.knee_hz": 1e-5,
    "map.nside": 8,
    "sky.lmax": 32,
}
NODDING = {"scan.amplitude_deg": 45, "scan.phase_deg": 25}
PRECESSING = {**CONTINUOUS, **NODDING, "scan.law": "precession", "scan.precession_period_s": 111111}
SCANS = {
    "rings": {**SMALL, "map.frame": "equatorial"},
    "precessing rings": {**SMALL, **NODDING, "scan.law": "precession", "map.frame": "galactic"},
    "continuous ecliptic": CONTINUOUS,
    "continuous sinusoid": {**PRECESSING, "scan.law": "sinusoid"},
    "continuous precession": {**PRECESSING, "map.frame": "galactic"},
}


def with_plane(program, text=PLANE):
    (program.folder / "plane.csv").write_text(text)
    return {
        "instrument.detectors": program.folder / "plane.csv",
        "instrument.select": "a*",
        "beam.polarisation_deg": 130,
        "map.stokes": "IQU",
    }


def pixel_means(out, values):
    pixels, size = out.streams["pixel"][()].ravel(), 12 * out.attrs["nside"] ** 2
    sums = np.zeros(size, complex)
    np.add.at(sums, pixels, values.ravel())
    counts = np.bincount(pixels, minlength=size)
    return counts, sums / np.maximum(counts, 1)


@pytest.mark.quick
@pytest.mark.parametrize("scan", SCANS)
def test_crossing_angles_are_those_of_the_programs_weights(ringscan, scan):
    out = package.open(ringscan("simulate", SCANS[scan], with_plane(ringscan)).folder)
    twice = out.streams["q_weight"][()] + 1j * out.streams["u_weight"][()]
    out_without_streams = package.open(out.path)
    out_without_streams.streams = {}
    found = crossings.measure(out_without_streams, focal_plane.read_beams(out))
    assert not found.drawn
    for row, values in ((1, twice), (2, twice**2)):
        counts, means = pixel_means(out, values)
        # Rounding moves a few samples over a pixel's edge.
        same = (counts == found.counts) & (counts > 0)
        assert same.sum() > 0.98 * np.count_nonzero(counts)
        errors = np.abs(found.sums[row, same] / counts[same] - means[same])
        assert np.percentile(errors, 99) < 1e-4


def test_great_circles_cross_at_one_angle_in_half_a_year_and_at_opposite_ones_in_a_year(ringscan):
    scan = {"scan.alpha_deg": 90, "scan.step_arcmin": 60, "scan.samples_per_ring": 360, "map.nside": 8}
    for rings, first_order in ((180, 1), (360, 0)):
        out = package.open(ringscan("simulate", scan, {"scan.rings": rings}).folder)
        moduli = crossings.measure(out, [focal_plane.Beam()]).moduli()
        np.testing.assert_allclose(np.median(moduli, axis=1), [first_order, 1, 1], atol=0.02)


@pytest.mark.parametrize("scan, runs", [("precessing rings", 10000), ("precessing rings", 500),
                                        ("continuous precession", 500)])
def test_drawn_samples_leave_the_mean_square_unbiased(ringscan, monkeypatch, scan, runs):
    out = package.open(ringscan("simulate", SCANS[scan], {"map.nside": 8}).folder)
    monkeypatch.setattr(crossings, "_RUNS", runs)
    beams = focal_plane.read_beams(out)
    assert crossings.measure(out, beams, 10000).grid.side == 2
    monkeypatch.setattr(crossings, "_DRAWS_A_PIXEL", 1)
    whole, drawn = crossings.measure(out, beams), crossings.measure(out, beams, 10000)
    assert drawn.drawn and drawn.counts.sum() == pytest.approx(10000, rel=0.15)
    # The plain square would be too large by about 0.08.
    np.testing.assert_allclose(np.nanmean(drawn.squares() - whole.squares(), axis=1), 0, atol=0.02)


def test_beams_are_those_that_the_program_read(ringscan):
    plane = with_plane(ringscan, PLANE.replace("phi_deg", "phi_arcmin"))
    beams = focal_plane.read_beams(package.open(ringscan("simulate", SMALL, plane).folder))
    assert [beam.phi_deg for beam in beams] == pytest.approx([20 / 60, 20 / 60, -110 / 60])


def test_a_folder_that_lists_no_beams_is_not_guessed_at(ringscan, report):  # noqa: F811
    run = ringscan("simulate", SMALL, with_plane(ringscan))
    older = {key: value for key, value in run.summary.items() if key != "beams"}
    (run.folder / "summary.json").write_text(json.dumps(older))
    assert "telescope's axis" in report(run.folder).text


def test_an_overridden_column_takes_its_key(ringscan):
    run = ringscan("simulate", SMALL, with_plane(ringscan), {"instrument.override": "beam.phi_deg"})
    assert [beam[:3] for beam in focal_plane.read_beams(package.open(run.folder))] == [
        (3, 45, 10),
        (3, 45, 70),
        (5, 45, 130),
    ]


@pytest.mark.quick
@pytest.mark.parametrize("scan", ["precessing rings", "continuous precession"])
def test_depth_is_the_radiometers(ringscan, scan, monkeypatch):
    """Three polarisers 60 degrees apart at one place measure Q and U with twice the variance of I."""
    plane = with_plane(ringscan, "name,polarisation_deg\na,0\naa,60\naaa,120\n")
    settings = {**SCANS[scan], **plane, "noise.net_uk_sqrt_s": 50, "sky.spectrum": "none"}
    del settings["beam.polarisation_deg"]
    run, simulated = (package.open(ringscan(command, settings).folder) for command in ("run", "simulate"))
    seconds = 200 * 86400 if "continuous" in scan else SMALL["scan.rings"] * 120 * 60
    area = 41252.96 * 3600 * run.summary["sky_percent"] / 100
    grid = sphere.Grid.of(run.attrs)
    depths, condition = depth.read_depth(run, grid)
    even = [depth.sky_figures(each)["even"] for each in depths]
    np.testing.assert_allclose(even, 50 * np.sqrt(area / (3 * seconds) * np.array([1, 2, 2])), rtol=1e-3)
    np.testing.assert_allclose(condition[np.isfinite(condition)], 2, rtol=1e-3)
    for ours, theirs in zip(depth.read_depth(simulated, grid), (depths, condition)):
        np.testing.assert_allclose(ours, theirs, rtol=1e-3)
    coarse = depth.read_depth(run, grid.halved())[0][0]
    np.testing.assert_allclose(coarse**2, np.nanmean(depths[0].reshape(-1, 4) ** 2, axis=1))


def test_white_bb_is_the_square_of_the_depth_in_either_unit(ringscan):
    plane = with_plane(ringscan, "name,polarisation_deg\na,0\naa,60\naaa,120\n")
    settings = {**SCANS["precessing rings"], **plane, "output.spectra": True, "radiometer.frequency_ghz": 140}
    cmb, antenna = (
        package.open(ringscan("run", settings, {"output.units": unit}).folder) for unit in ("K_CMB", "K_RJ")
    )
    white = design.noise_bb(cmb)["white"]
    np.testing.assert_allclose(design.noise_bb(antenna)["white"][2:], white[2:], rtol=1e-3)
    ell = np.arange(2, 2 * cmb.attrs["nside"])
    level = np.average(white[ell] * 2 * np.pi / (ell * (ell + 1)), weights=2 * ell + 1)
    rms = depth.sky_figures(depth.read_depth(cmb, sphere.Grid.of(cmb.attrs))[0][1])["rms"]
    assert level == pytest.approx(np.radians(rms / 60) ** 2, rel=0.2)


def test_the_theory_curves():
    ell, lensing, tensors = design.b_modes()
    built_in = np.loadtxt(SOURCE / "src/io/spectra/lcdm.txt")
    np.testing.assert_allclose(lensing, built_in[ell.astype(int) - 2, 3], rtol=0.01)
    # The recombination peak is about 0.065 r microkelvin squared, near l = 85.
    peak = np.argmax(tensors * (ell > 30))
    assert 75 < ell[peak] < 95 and tensors[peak] == pytest.approx(0.065e-3, rel=0.15)


def test_the_pages_of_continuous_scans(ringscan, report):  # noqa: F811
    scan = {**PRECESSING, **with_plane(ringscan), "plate.rpm": 0.0123}
    run = ringscan("run", scan, {"output.spectra": True})
    page = report(run.folder)
    assert page.figures == RUN_FIGURES | {"before-after-qu", "parity", "noise-bb"}
    assert "plate turns at 0.0123 rpm" in page.text and "ring of" not in page.text
    assert package.open(run.folder).streams["total"].shape == (3, 86400)

    page = report(ringscan("simulate", scan).folder)
    assert page.figures == DESIGN_FIGURES | {"before-after", "sky", "geometry", "spectra"}
    assert "output.spectra" in page.text

    study = ringscan("study", scan, {"mc.count": 2, "mc.spectra": True}, "--vary", "scan.alpha_deg=50,65")
    assert report(study.folder).figures == {"estimators", "variances", "noise-bb"}
    assert report(study.folder / study.summary["cases"][0]["folder"]).figures > DESIGN_FIGURES | {"noise-bb"}
