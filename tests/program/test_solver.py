"""Ill-posed scans, and what reaches PETSc."""

import healpy
import numpy as np
import pytest
from program import ENVIRONMENT, SMALL


def warnings(output, word):
    return [line for line in output.stderr.splitlines() if "warning: " in line and word in line]


@pytest.fixture
def ill_posed(tmp_path):
    """One detector in IQU, with seven baselines a ring, a Galactic mask and many flags."""
    latitude = healpy.pix2ang(64, np.arange(12 * 64**2), lonlat=True)[1]
    healpy.write_map(tmp_path / "mask.fits", abs(latitude) > 20, coord="G", dtype=np.float32)
    return {
        "scan.rings": 360,
        "scan.step_arcmin": 60,
        "scan.samples_per_ring": 360,
        "scan.law": "precession",
        "sky.spectrum": "none",
        "map.nside": 64,
        "map.stokes": "IQU",
        "destripe.baselines_per_ring": 7,
        "destripe.mask": "mask.fits",
        "flags.sample_fraction": 0.3,
    }


def test_an_ill_posed_job_says_the_same_on_any_ranks_and_by_either_method(ringscan, ill_posed):
    runs = [
        ringscan("run", ill_posed, {"solver.method": method}, ranks=ranks)
        for method, ranks in (("assembled", 1), ("assembled", 2), ("assembled", 3), ("matrix-free", 2))
    ]
    (said,) = warnings(runs[0], "ILL-POSED")
    assert all(cure in said for cure in ("baselines_per_ring", "detectors", "map.stokes = I", "mask"))
    for run in runs:
        solver = run.summary["solver"]
        assert len(warnings(run, "ILL-POSED")) == 1 and solver["verdict"] == "ill-posed"
        assert solver["added_variance"] == pytest.approx(
            runs[0].summary["solver"]["added_variance"], rel=0.05
        )

    # The figure is found without the truth, which the simulation knows.
    maps = runs[0]["maps"]
    error = np.nanmean(((maps["destriped"] - maps["white"]) / maps["sensitivity"]) ** 2)
    assert runs[0].summary["solver"]["added_variance"] == pytest.approx(error, rel=0.2)

    again = ringscan("destripe", {"input.streams": runs[0].folder / "streams.h5"}, of_maps(ill_posed))
    assert len(warnings(again, "ILL-POSED")) == 1
    assert len(warnings(ringscan("mc", ill_posed, {"mc.count": 2}), "ILL-POSED")) == 1


def test_mild_harm_at_a_low_knee_is_named(ringscan, ill_posed):
    scan = {"scan.law": "sinusoid", "scan.alpha_deg": 90, "map.nside": 32, "noise.knee_hz": 0}
    summary = ringscan("run", ill_posed, scan).summary
    assert summary["chi2_total"] == 1 and max(summary["chi2_destriped"], summary["chi2_destriped_u"]) > 1.5
    assert summary["solver"]["verdict"] == "ill-posed"


def of_maps(settings):
    return {key: value for key, value in settings.items() if key.startswith(("map.", "destripe."))}


@pytest.mark.parametrize("failing", [{"solver.method": "direct"}, {"solver.max_iterations": 250}])
def test_an_ill_posed_job_that_fails_names_the_cures(ringscan, ill_posed, failing):
    for ranks in (1, 3):
        error = ringscan("run", ill_posed, failing, ranks=ranks, status=1).error
        assert "ill-posed" in error and "fewer baselines" in error


@pytest.mark.parametrize(
    "cure", [{"destripe.baselines_per_ring": 1}, {"map.stokes": "I"}, {"destripe.method": "optimal"}]
)
def test_the_cures_work(ringscan, ill_posed, cure):
    run = ringscan("run", ill_posed, cure)
    assert run.summary["chi2_destriped"] < run.summary["chi2_total"]
    assert run.summary["solver"]["verdict"] == "sound" and not warnings(run, "ILL-POSED")


@pytest.mark.parametrize(
    "settings",
    [
        {"noise.knee_hz": 0},
        {"noise.net_uk_sqrt_s": 0},
        {"destripe.baselines_per_ring": 30},
        {"noise.knee_hz": 10, "noise.slope": 2, "solver.method": "direct"},
        {"destripe.weights": "pairs"},
    ],
)
def test_a_sound_job_raises_no_alarm(ringscan, settings):
    run = ringscan("run", SMALL, settings)
    assert run.summary["solver"]["verdict"] == "sound" and not warnings(run, "ILL-POSED")


def test_a_solve_cut_short_does_not_blame_the_scan(ringscan):
    error = ringscan("run", SMALL, {"solver.max_iterations": 3}, status=1).error
    assert "solver.max_iterations" in error and "ill-posed" not in error


@pytest.mark.parametrize(
    "source", ["home/.petscrc", ".petscrc", "petscrc", "PETSC_OPTIONS", "PETSC_OPTIONS_YAML"]
)
def test_standing_petsc_options_are_announced(ringscan, tmp_path, monkeypatch, source):
    (tmp_path / "home").mkdir()
    monkeypatch.setitem(ENVIRONMENT, "HOME", str(tmp_path / "home"))
    if source.startswith("PETSC"):
        monkeypatch.setitem(ENVIRONMENT, source, "ksp_max_it: 77" if "YAML" in source else "-ksp_max_it 77")
    else:
        (tmp_path / source).write_text("-ksp_max_it 77\n")
    run = ringscan("run", SMALL, "--", "-ksp_view", ranks=2)
    (said,) = warnings(run, "PETSc")
    assert source in said and "-ksp_max_it 77" in said and "maximum iterations=77" in run.stdout


def test_petsc_options_that_nothing_used_are_named(ringscan):
    assert "PETSc" not in ringscan("run", SMALL).stderr
    run = ringscan("run", SMALL, "--", "ksp_view", "-ksp_monitr", "-ksp_max_it", "99", "-log_view", ranks=2)
    stray, misspelt = warnings(run, "not used")
    assert "'ksp_view'" in stray and "-ksp_monitr" in misspelt
    for command, settings in (("plan", {}), ("run", {"solver.method": "direct"})):
        assert warnings(ringscan(command, SMALL, settings, "--", "-ksp_monitor"), "-ksp_monitor was not used")
