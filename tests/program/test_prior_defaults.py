"""What the prior does with no further key: when it is on, the levels that it leaves free, and steep noise."""

import configparser
import re

import h5py
import healpy as hp
import numpy as np
import pytest

from program import SMALL, SOURCE

RINGS = {**SMALL, "sky.spectrum": "none"}
FLIGHT = {
    "scan.mode": "continuous",
    "scan.law": "precession",
    "scan.amplitude_deg": 45,
    "scan.alpha_deg": 50,
    "scan.precession_period_s": 11540.88,
    "scan.spin_period_s": 1200,
    "scan.duration_days": 0.5,
    "scan.sample_rate_hz": 1,
    "map.nside": 16,
    "sky.spectrum": "none",
    "noise.knee_hz": 0.005,
}
SHORT = {"destripe.baseline_s": 10}
OPTIMAL = {"destripe.method": "optimal"}


def resolved_prior(output):
    settings = configparser.ConfigParser()
    settings.read(output.folder / "settings.ini")
    return settings.getboolean("destripe", "prior")


def planned_priors(ringscan, *settings):
    return set(re.findall(r"^ +prior +(\w+)", ringscan("plan", *settings).stdout, re.MULTILINE))


def mapping_keys(job):
    return {key: value for key, value in job.items() if key.startswith(("map.", "destripe.", "solver."))}


@pytest.fixture
def plane(tmp_path):
    (tmp_path / "plane.csv").write_text("name,polarisation_deg\nA,0\nB,60\nC,120\n")
    return {"instrument.detectors": tmp_path / "plane.csv", "map.stokes": "IQU"}


@pytest.mark.quick
@pytest.mark.parametrize(
    "job, expected",
    [
        (RINGS, False),
        ({**RINGS, "noise.knee_hz": 0}, True),
        ({**RINGS, **SHORT}, True),
        ({**RINGS, **SHORT, "destripe.weights": "pairs"}, False),
        ({**RINGS, **SHORT, "solver.method": "direct"}, False),
        ({**RINGS, **OPTIMAL}, True),
        ({**FLIGHT, **SHORT}, True),
        ({**FLIGHT, "noise.knee_hz": 0.4}, False),
    ],
)
def test_every_command_comes_to_the_same_choice(ringscan, job, expected):
    run = ringscan("run", job)
    files = {**mapping_keys(job), "input.streams": run.folder / "streams.h5"}
    read = ringscan("destripe", files, ranks=2)
    for output in (run, read, ringscan("mc", job, {"mc.count": 1})):
        assert resolved_prior(output) == expected
    assert planned_priors(ringscan, job) == planned_priors(ringscan, files) == {str(expected).lower()}
    difference = (read["maps"]["destriped"] - run["maps"]["destriped"]) / run["maps"]["sensitivity"]
    assert np.nanmax(abs(difference)) < 1e-3


@pytest.mark.parametrize("job", [RINGS, {**FLIGHT, "noise.knee_hz": 0.4}])
def test_where_it_stays_off_it_would_gain_little(ringscan, job):
    plain, tied = (ringscan("run", job, keys).summary for keys in ({}, {"destripe.prior": True}))
    assert plain["chi2_destriped"] < 1.01 * tied["chi2_destriped"]


@pytest.mark.parametrize("name", ["100ghz.ini", "lfi/lfi30.ini", "missions/litebird.ini"])
def test_the_fast_jobs_keep_plain_offsets(ringscan, name):
    assert planned_priors(ringscan, SOURCE / "jobs" / name, {"run.memory_limit_mb": 1e5}) == {"false"}


@pytest.mark.parametrize(
    "job", [{**FLIGHT, **SHORT}, {**RINGS, "destripe.baseline_s": 2, "noise.knee_hz": 1e-5}]
)
def test_short_baselines_do_no_harm_or_are_not_called_sound(ringscan, job):
    run = ringscan("run", job)
    assert run.summary["chi2_destriped"] < 1.01 * run.summary["chi2_total"]
    assert run.summary["solver"]["verdict"] == "sound"

    with h5py.File(run.folder / "streams.h5", "r+") as file:
        del file["sky"], file["white"]
    files = {**mapping_keys(job), "input.streams": run.folder / "streams.h5", "destripe.prior": False}
    plain = ringscan("destripe", files, ranks=2)
    error = (plain["maps"]["destriped"] - run["maps"]["white"]) / run["maps"]["sensitivity"]
    assert np.nanvar(error) > run.summary["chi2_total"] - 1
    assert plain.summary["solver"]["verdict"] == "ill-posed"
    assert 0.5 < plain.summary["solver"]["added_variance"] / np.nanvar(error) < 2


def test_a_knee_that_nobody_states_is_not_guessed(ringscan, tmp_path):
    path = ringscan("simulate", FLIGHT, {"noise.knee_hz": 0.05}).folder / "streams.h5"
    with h5py.File(path, "r+") as file:
        del file["detectors"]
    files = {"input.streams": path, **SHORT}
    assert not resolved_prior(ringscan("destripe", files))
    for keys in (OPTIMAL, {"destripe.prior": True}):
        error = ringscan("destripe", files, keys, ranks=2, status=2).error
        assert "noise.knee_hz" in error and "destripe.noise = estimate" in error
    (tmp_path / "knees.csv").write_text("name,knee_hz\ndetector,0.05\n")
    tabulated = {"instrument.detectors": "knees.csv"}
    for keys in ({"noise.knee_hz": 0.05}, tabulated, {"destripe.noise": "estimate"}):
        assert resolved_prior(ringscan("destripe", files, keys))


def write_with_levels(streams, folder, levels):
    """Cuts simulated streams in time, into one file for each row of `levels`: one for each detector."""
    folder.mkdir()
    with h5py.File(streams) as whole:
        for number, of_detectors in enumerate(levels):
            with h5py.File(folder / f"{number}.h5", "w") as part:
                part.attrs.update(whole.attrs)
                whole.copy("detectors", part)
                for name in ("pixel", "total", "sigma", "q_weight", "u_weight"):
                    values = np.split(whole[name][()], len(levels), axis=1)[number]
                    part[name] = (values.T + of_detectors).T if name == "total" else values
    return folder


@pytest.mark.parametrize("scan", [RINGS, FLIGHT], ids=["rings", "flight"])
@pytest.mark.parametrize(
    "size_k, noise, keys, ranks",
    [
        (1e-4, {"noise.fmin_hz": 1e-3}, SHORT, 1),
        (300, {"noise.fmin_hz": 1e-3}, {**SHORT, "solver.layout": "streamed"}, 3),
        (1e-4, {"noise.knee_hz": 0}, {**SHORT, "solver.layout": "samples"}, 3),
        (300, {"noise.knee_hz": 0}, OPTIMAL, 1),
        (300, {}, {**OPTIMAL, "solver.tolerance": 2e-5}, 2),
        (1e-4, {"noise.common_knee_hz": 0.02, "noise.knee_hz": 0}, OPTIMAL, 2),
        (300, {}, {"destripe.baselines_per_ring": 1, "destripe.prior": False}, 2),
        (1e-2, {}, {**SHORT, "destripe.mask": "mask.fits"}, 1),
    ],
)
def test_levels_and_steps_stay_out_of_the_map(ringscan, tmp_path, plane, scan, size_k, noise, keys, ranks):
    # The mask hides whole rings.
    latitudes = hp.pix2ang(16, np.arange(3072), lonlat=True)
    hp.write_map(tmp_path / "mask.fits", abs(np.cos(np.radians(latitudes[0]))) < 0.9, coord="E", dtype=float)
    streams = ringscan("simulate", scan, plane, noise).folder / "streams.h5"
    levels = size_k * np.random.default_rng(2).normal(size=(4, 3))
    keys = {**keys, "map.stokes": "IQU"}
    level, stepped = (
        ringscan("destripe", keys, {"input.streams": write_with_levels(streams, *files)}, ranks=ranks)["maps"]
        for files in ((tmp_path / "level", 0 * levels), (tmp_path / "stepped", levels))
    )
    difference = stepped["destriped"] - level["destriped"]
    difference[0] -= np.nanmean(difference[0])
    assert np.nanstd(difference / level["sensitivity"]) < (1e-2 if "solver.tolerance" in keys else 1e-3)


@pytest.mark.parametrize("noise", [{"noise.knee_hz": 0}, {"noise.fmin_hz": 1e-3, "noise.series_rings": 8}])
def test_a_batch_leaves_the_levels_free_as_a_run_does(ringscan, plane, noise):
    job = {**RINGS, **plane, **OPTIMAL, **noise}
    run = ringscan("run", job, {"run.realisation": 2})["maps"]
    batch = ringscan("mc", job, {"mc.count": 5, "mc.maps": True}, ranks=2)["realisations/maps_000002"]
    assert np.nanmax(abs(batch["destriped"] - run["destriped"]) / run["sensitivity"]) < 1e-3


def test_a_common_offset_changes_no_estimator(ringscan):
    streams = ringscan("simulate", SMALL).folder / "streams.h5"
    before = ringscan("destripe", {"input.streams": streams}).summary
    with h5py.File(streams, "r+") as file:
        file["total"] = file.pop("total")[()].astype(float) + 300
    after = ringscan("destripe", {"input.streams": streams}, ranks=2).summary
    for name in ("chi2_total", "chi2_destriped", "residual_destriped_uk", "stripes_destriped_uk"):
        assert after[name] == pytest.approx(before[name], rel=1e-4)
    assert after["offset_total_uk"] - before["offset_total_uk"] == pytest.approx(3e8)


@pytest.mark.parametrize("slope", [2.5, 3, 4, 5])
@pytest.mark.parametrize(
    "scan",
    [
        {**RINGS, "noise.knee_hz": 0.002, "destripe.baseline_s": 2},
        {**RINGS, "noise.knee_hz": 0.02, "destripe.baseline_s": 2, "scan.spins_per_ring": 1},
        {**FLIGHT, "destripe.baseline_s": 40},
    ],
    ids=["rings", "raw", "flight"],
)
def test_steep_noise_is_mapped_no_worse_than_by_plain_offsets(ringscan, scan, slope):
    job = {**scan, "noise.slope": slope, "solver.tolerance": 1e-10, "solver.method": "matrix-free"}
    plain, tied, optimal = (
        ringscan("run", job, keys).summary["chi2_destriped"]
        for keys in ({"destripe.prior": False}, {"destripe.prior": True}, OPTIMAL)
    )
    assert tied < 1.02 * plain and optimal < plain


def test_the_optimal_map_fits_a_common_mode(ringscan, plane):
    job = {**RINGS, **plane, **OPTIMAL, "noise.knee_hz": 0.002, "noise.common_knee_hz": 0.5}
    fitted, ignored = (ringscan("run", job, keys).summary for keys in ({}, {"destripe.prior": False}))
    assert fitted["chi2_destriped"] < 0.9 * ignored["chi2_destriped"]
