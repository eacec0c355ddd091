"""Gains far from 1: their overall scale, and the weights and the sensitivity that follow from them."""

import h5py
import numpy as np
import pytest

from literal_sky import rms, write_plane
from test_calibration import FLIGHT, YEAR, residual

WHITE = {"noise.knee_hz": 0}
SEASON = {**YEAR, "scan.rings": 40, "calibrate.period_days": 20}


def fitting_keys(scan, path):
    keys = {key: value for key, value in scan.items() if key.startswith(("calibrate", "destripe"))}
    return {**keys, "input.streams": str(path), "destripe.subtract": "dipole"}


def make_raw(path, gains, with_sigma, zero_level=0.0):
    """Turns simulated streams into what an instrument records: all times the gain, and no truth beside it."""
    with h5py.File(path, "a") as file:
        total, sigma = file["total"][()].astype(float), file["sigma"][()]
        del file["total"], file["sigma"], file["sky"], file["white"]
        file["total"] = gains * (total + zero_level)
        if with_sigma:
            file["sigma"] = gains * sigma


@pytest.mark.quick
@pytest.mark.parametrize(
    ("scan", "gains", "with_sigma", "zero_level"),
    [
        (YEAR, [1e-3, 1e-3], True, 0),
        (YEAR, [1e-3, 2e-3], False, 2.7),
        (YEAR, [35, 4000], True, 2.7),
        (FLIGHT, [1e6, 7e5], False, 0),
        ({**FLIGHT, "destripe.prior": "true"}, [1e6, 30], True, 10),
    ],
)
def test_any_gain_gives_the_map_of_unit_gains(ringscan, tmp_path, scan, gains, with_sigma, zero_level):
    path = ringscan("simulate", scan, write_plane(tmp_path, theta_deg=[0, 3])).folder / "streams.h5"
    right = ringscan("destripe", fitting_keys(scan, path))["maps"]
    gains = np.array(gains)[:, None]
    make_raw(path, gains[..., None] if "scan.rings" in scan else gains, with_sigma, zero_level)
    run = ringscan("destripe", fitting_keys(scan, path), ranks=2)
    found = run["maps"]
    assert run.summary["calibration"]["scale"] == "fitted" and "warning" not in run.stderr
    assert np.abs((found["gains"] / gains - right["gains"]) / right["gain_errors"]).max() < 0.2
    assert np.nanstd(found["destriped"] - right["destriped"]) < 0.1 * rms(right["sensitivity"])
    if with_sigma:
        assert np.allclose(found["gain_errors"] / gains, right["gain_errors"], rtol=0.03)
        assert np.allclose(found["sensitivity"], right["sensitivity"], rtol=0.01, equal_nan=True)


@pytest.mark.parametrize(("gain", "with_sigma"), [(50, True), (2e-3, False), (0.85, True)])
def test_within_one_season_the_scale_comes_from_the_solar_dipole(ringscan, gain, with_sigma):
    path = ringscan("simulate", SEASON).folder / "streams.h5"
    make_raw(path, gain, with_sigma)
    run = ringscan("destripe", fitting_keys(SEASON, path), ranks=2)
    found = run.summary["calibration"]
    assert found["scale"] == "solar" and "that of the solar dipole" in run.stderr
    assert abs(run["maps"]["gains"].mean() / gain - 1) < 2 * found["scale_error"] < 0.03


def test_a_season_without_the_dipole_is_not_taken_for_a_small_gain(ringscan):
    path = ringscan("simulate", SEASON, {"sky.dipole": "false"}).folder / "streams.h5"
    for sign in (1, -1):
        with h5py.File(path, "a") as file:
            file["total"][...] = sign * file["total"][()]
            for name in {"sky", "white"} & set(file):
                del file[name]
        assert "must hold the solar" in ringscan("destripe", fitting_keys(SEASON, path), status=2).error


@pytest.mark.parametrize("layout", ["auto", "streamed"])
def test_each_period_weighs_by_its_own_gain(ringscan, layout):
    """The noise of the raw streams is even, and the gain falls by a factor within a segment."""
    scan = {**FLIGHT, "destripe.baseline_s": 1e5 * 4.32, "calibrate.period_days": 180, "map.nside": 8}
    path = ringscan("simulate", scan, WHITE).folder / "streams.h5"
    with h5py.File(path, "a") as file:
        pixels, sigma, total = (file[name][0] for name in ("pixel", "sigma", "total"))
        gains = np.where(np.arange(len(total)) < len(total) / 2, 1.5, 0.5)
        file["total"][0] = gains * total
        del file["sky"], file["white"]
    maps = ringscan("destripe", fitting_keys(scan, path), {"solver.layout": layout}, ranks=2)["maps"]
    weights = np.bincount(pixels, (gains / sigma) ** 2, 768)
    assert np.allclose(maps["sensitivity"][0] ** -2, weights, rtol=0.02)
    sky = ringscan("simulate", scan, {"noise.net_uk_sqrt_s": 0, "sky.spectrum": "none"})["streams"]["sky"][0]
    raw = np.bincount(pixels, (gains / sigma) ** 2 * (gains * total - sky)) / weights
    assert np.allclose(maps["total"][0], raw, rtol=0, atol=1e-5)


def test_the_noise_of_the_map_and_its_null_tests_is_that_of_the_sensitivity(ringscan, tmp_path):
    job = (YEAR, WHITE, write_plane(tmp_path, gain=[0.4, 1.3]), {"map.splits": "detector,half_ring"})
    run = ringscan("run", *job, {"destripe.subtract": "dipole"}, ranks=2)
    maps, streams = run["maps"], run["streams"]
    weights = (np.array([0.4, 1.3])[:, None, None] / streams["sigma"]) ** 2 + np.zeros(streams["pixel"].shape)
    weights = np.bincount(streams["pixel"].ravel(), weights.ravel(), 3072)
    assert np.allclose(np.nan_to_num(maps["sensitivity"][0] ** -2), weights, rtol=0.01)
    assert rms(residual(run) / maps["sensitivity"]) == pytest.approx(1, abs=0.05)
    assert run.summary["chi2_white"] == pytest.approx(1, abs=0.08)
    assert 1 < run.summary["chi2_destriped"] < 1.05
    for test in run.summary["null_tests"].values():
        assert test["chi2"] == pytest.approx(1, abs=0.1)


def test_a_monte_carlo_has_the_sensitivity_of_its_calibrated_realisations(ringscan):
    job = (YEAR, WHITE, {"gain.constant": 0.85, "gain.error": 0.05, "mc.maps": "true"})
    run = ringscan("mc", *job, {"mc.count": 3})
    each = [run[f"realisations/maps_{k:06d}"] for k in range(3)]
    typical = np.sqrt(np.mean([maps["sensitivity"] ** 2 for maps in each], axis=0))
    assert np.allclose(run["mc"]["sensitivity"], typical, equal_nan=True)
    assert run.summary["rms_white_uk"] == pytest.approx(1e6 * np.nanmean(typical))
    assert run.summary["chi2_white"] == pytest.approx(1, abs=0.05)
    alone = ringscan("run", *job, {"run.realisation": 2})["maps"]
    for name in ("sensitivity", "white", "sky", "destriped"):
        assert np.allclose(alone[name], each[2][name], rtol=0, atol=1e-10, equal_nan=True)


def test_steps_of_kelvins_between_files_are_not_divided_by_the_gains(ringscan):
    scan = {**YEAR, "destripe.prior": "true", "destripe.baselines_per_ring": 4, "calibrate.period_days": 40}
    path = ringscan("simulate", scan, {"gain.drift": 0.02}).folder / "streams.h5"

    def destripe(levels):
        parts = [str(path.with_name(f"part{k}.h5")) for k in range(2)]
        with h5py.File(path) as source:
            for k, part in enumerate(parts):
                with h5py.File(part, "w") as file:
                    for name in ("pixel", "sigma", "beam_circle"):
                        file[name] = np.split(source[name][()], 2, axis=1)[k]
                    file["total"] = np.split(source["total"][()].astype(float), 2, axis=1)[k] + levels[k]
                    file["velocity_km_s"] = np.split(source["velocity_km_s"][()], 2)[k]
                    source.copy("detectors", file)
                    file.attrs.update(source.attrs)
        return ringscan("destripe", fitting_keys(scan, path), {"input.streams": parts}, ranks=2)["maps"]

    before, after = destripe([0, 0]), destripe([3, -2])
    assert np.abs((after["gains"] - before["gains"]) / before["gain_errors"]).max() < 0.3
    assert np.nanstd(after["destriped"] - before["destriped"]) < 0.1 * rms(before["sensitivity"])


def test_the_errors_of_files_without_a_knee_are_for_the_fitted_one(ringscan):
    path = ringscan("simulate", YEAR, {"noise.knee_hz": 1}).folder / "streams.h5"
    stated = ringscan("destripe", fitting_keys(YEAR, path), {"destripe.prior": False})["maps"]
    with h5py.File(path, "a") as file:
        for name in ("knee_hz", "slope", "fmin_hz", "drift_hz"):
            del file["detectors"][name]
    fitted = ringscan("destripe", fitting_keys(YEAR, path), ranks=2)["maps"]
    np.testing.assert_allclose(fitted["gain_errors"], stated["gain_errors"], rtol=0.1)
    assert (np.abs(fitted["gains"] - stated["gains"]) < 0.1 * stated["gain_errors"]).all()
