"""The error budget: each line against a run that has its cause alone, and their sum against the whole."""

import healpy
import numpy as np
import pytest

from literal_sky import PLATE, rms, write_plane
from program import SMALL, SOURCE

EFFECTS = {
    "beam": {"beam.ellipticity": 1.3},
    "pointing": {"pointing.offset_arcsec": 900, "pointing.jitter_arcsec": 600},
    "angle": {"pointing.angle_error_deg": 2},
    "gain": {"gain.error": 0.01, "gain.drift": 0.01, "gain.drift_days": 0.05},
    "pickup": {"pickup.spin_uk": "3, 1"},
}
ALL = {key: value for keys in EFFECTS.values() for key, value in keys.items()}
NOISE = {"noise.knee_hz": 0.05, "noise.common_knee_hz": 0.02}
BUDGET = {"output.budget": "true"}
RINGS = {**SMALL, "scan.spins_per_ring": 1440, "scan.law": "precession"}


def job(folder, scan):
    plane = write_plane(folder, polarisation_deg=[0, 90, 45, 135])
    beam = {"beam.convolve": "true", "beam.fwhm_arcmin": 400, "map.nside": 8, "output.streams": "false"}
    return {**scan, **plane, **beam, "map.stokes": "IQU"}


def less_mean(maps):
    return maps - [[np.nanmean(maps[0])], [0], [0]][: len(maps)]


def lines_of(file):
    return {
        name.removeprefix("budget/"): values for name, values in file.items() if name.startswith("budget/")
    }


@pytest.mark.quick
@pytest.mark.parametrize(
    ("scan", "more"),
    [
        (RINGS, {"destripe.method": "optimal"}),
        (PLATE, {"solver.layout": "streamed", "destripe.baseline_s": 40}),
    ],
)
def test_each_line_is_what_its_cause_alone_does_to_the_map(ringscan, tmp_path, scan, more):
    base = (job(tmp_path, scan), more, NOISE)
    run = ringscan("run", *base, ALL, BUDGET, ranks=2)
    maps, plain = run["maps"], ringscan("run", *base)["maps"]
    lines = lines_of(maps)
    assert set(lines) == {*EFFECTS, "white", "correlated", "common", "map_making", "rest"}
    for name, keys in EFFECTS.items():
        alone = less_mean(ringscan("run", *base, keys)["maps"]["destriped"] - plain["destriped"])
        assert rms(lines[name] - alone) < 2e-3 * rms(alone), name
    noise = lines["white"] + lines["correlated"] + lines["common"] + lines["map_making"]
    assert rms(noise - less_mean(plain["destriped"] - plain["sky"])) < 1e-4 * rms(noise)
    assert rms(sum(lines.values()) - less_mean(maps["destriped"] - maps["sky"])) < 1e-15
    assert 0 < rms(lines["rest"]) < 0.1 * rms(sum(lines[name] for name in EFFECTS))
    assert run.summary["budget_angle_qu_uk"] == pytest.approx(1e6 * rms(lines["angle"][1:]))
    assert np.array_equal(maps["destriped"], ringscan("run", *base, ALL, ranks=2)["maps"]["destriped"], True)


def test_a_linear_chain_leaves_no_rest_and_the_spectra_are_those_of_the_maps(ringscan, tmp_path):
    scan = {**RINGS, "scan.amplitude_deg": 25, "scan.cycles": 7}
    maps = ringscan("run", job(tmp_path, scan), NOISE, EFFECTS["gain"], EFFECTS["pickup"], BUDGET)["maps"]
    assert rms(maps["budget/rest"]) < 1e-4 * rms(maps["budget/gain"])
    for name in ("white", "gain", "pickup"):
        ours = maps[f"spectra/budget/{name}"]
        rings = healpy.reorder(maps[f"budget/{name}"], n2r=True)
        seen = np.isfinite(rings[0]).mean()
        rings[0] = healpy.remove_dipole(np.nan_to_num(rings[0], nan=healpy.UNSEEN))
        rings = np.where(np.isfinite(rings[1]), rings, 0)
        theirs = healpy.anafast(rings, lmax=ours.shape[1] - 1, iter=0)[:4]
        assert np.allclose(ours[:3, 2:], theirs[:3, 2:] / seen, rtol=1e-4, atol=0)


def test_calibration_takes_the_gains_line_away(ringscan, tmp_path):
    base = (job(tmp_path, RINGS), {"sky.dipole": "true", "gain.error": 0.02, "destripe.subtract": "dipole"})
    left = ringscan("run", *base, BUDGET)["maps"]
    fitted = ringscan("run", *base, BUDGET, {"calibrate.period_days": 90}, ranks=2)["maps"]
    assert rms(fitted["budget/gain"]) < 1e-3 * rms(left["budget/gain"])
    assert rms(fitted["budget/rest"]) < 0.05 * rms(fitted["budget/white"])


def test_a_temperature_map_shows_the_polarisation_that_leaks_into_it(ringscan):
    polarised = {"sky.polarised": "true"}
    maps = ringscan("run", RINGS, polarised, BUDGET)["maps"]
    leak = less_mean(maps["destriped"] - ringscan("run", RINGS)["maps"]["destriped"])
    assert rms(maps["budget/polarisation"] - leak) < 1e-3 * rms(leak)


@pytest.mark.quick
def test_a_monte_carlo_keeps_the_mean_and_scatter_however_it_is_cut(ringscan, tmp_path):
    base = (job(tmp_path, RINGS), ALL, BUDGET, {"sky.dipole": "true", "calibrate.period_days": 120})
    runs = [ringscan("run", *base, {"run.realisation": k})["maps"] for k in range(4)]
    ringscan("mc", *base, {"mc.count": 1}, out="a")
    ringscan("mc", *base, {"mc.count": 2}, out="a", ranks=3)
    ringscan("mc", *base, {"mc.first": 2, "mc.count": 2, "mc.groups": 2}, out="b", ranks=2)
    merged = ringscan("merge", "a", "b", ranks=2)["mc"]
    for name in ("budget/pointing", "budget/white", "spectra/budget/gain", "spectra/budget/total", "gains"):
        each = np.array([run[name] for run in runs])
        scatter = each.std(axis=0, ddof=1)
        assert rms(merged[name] - each.mean(axis=0)) < 0.01 * rms(scatter), name
        assert rms(merged[f"scatter/{name}"] - scatter) < 0.01 * rms(scatter), name


@pytest.mark.parametrize(
    ("file", "small"),
    [
        (
            "lfi/lfi30_budget.ini",
            {**SMALL, "scan.spins_per_ring": 4320, "beam.convolve": "true", "sky.lmax": 100},
        ),
        (
            "missions/litebird_budget.ini",
            {
                "scan.duration_days": 10,
                "scan.sample_rate_hz": 0.1,
                "plate.rpm": 0.24,
                "map.nside": 8,
                "sky.lmax": 30,
            },
        ),
    ],
)
def test_the_examples_have_every_effect(ringscan, file, small):
    run = ringscan("run", SOURCE / "jobs" / file, small, ranks=2)
    assert all(run.summary[f"budget_{name}_qu_uk"] > 0 for name in (*EFFECTS, "white", "correlated"))
    assert "not used" not in run.stderr
