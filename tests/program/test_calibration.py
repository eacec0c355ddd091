"""Gains and pickup, and their fit together with the baselines and the map."""

import h5py
import numpy as np
import pytest
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from literal_sky import CONTINUOUS, PLATE, RINGS, rms, write_plane

IDEAL = {"beam.convolve": "false", "sky.interpolate": "false"}
CALIBRATED = {**IDEAL, "map.nside": 16, "sky.dipole": "true", "calibrate.period_days": 45}
YEAR = {
    **CALIBRATED,
    "scan.rings": 360,
    "scan.step_arcmin": 60,
    "scan.spins_per_ring": 1440,
    "scan.samples_per_ring": 240,
    "scan.law": "precession",
    "scan.amplitude_deg": 20,
    "scan.cycles": 5,
}
# A slow year of 1e5 samples.
FLIGHT = {
    **CALIBRATED,
    **CONTINUOUS,
    "scan.duration_days": 360,
    "scan.sample_rate_hz": 0.003,
    "scan.spin_period_s": 61000,
    "scan.precession_period_s": 590000,
    "destripe.baseline_s": 20000,
    "noise.knee_hz": 2e-5,
}
QUIET = {"noise.net_uk_sqrt_s": 0}
PICKUP = {"pickup.spin_uk": "30 0 12", "destripe.templates": "spin", "destripe.template_harmonics": 3}


def polarimeter(folder, **more):
    plane = write_plane(folder, polarisation_deg=[0, 90, 45, 135], theta_deg=[0, 0, 3, 3], **more)
    return {**plane, "map.stokes": "IQU"}


def residual(run):
    maps = run["maps"]
    difference = maps["destriped"] - maps["sky"]
    difference[0] -= np.nanmean(difference[0])
    return difference


@pytest.mark.quick
def test_gains_multiply_the_signal_and_leave_the_noise(ringscan, tmp_path):
    job = (RINGS, write_plane(tmp_path, gain=[1.5, 0.5]), {"sky.dipole": "true", "map.nside": 8})
    run = ringscan("simulate", *job, {"gain.error": 0.1}, ranks=2)
    made, plain = (
        run["streams"],
        ringscan("simulate", *job, {"instrument.override": "gain.constant"})["streams"],
    )
    gains = np.array([each["gain"] for each in run.summary["drawn"]])
    assert np.allclose(made["total"] - plain["total"], (gains - 1)[:, None, None] * made["sky"], atol=2e-9)
    assert np.array_equal(made["white"], plain["white"]) and 0 < abs(gains[0] - 1.5) < 0.6


def test_a_drift_has_its_size_and_its_time_however_the_scan_is_cut(ringscan, tmp_path):
    plane = write_plane(tmp_path, polarisation_deg=range(8))
    job = (CONTINUOUS, QUIET, plane, {"map.nside": 8, "gain.drift": 0.01, "gain.drift_days": 50 / 86400})
    one = ringscan("simulate", *job)["streams"]
    two = ringscan("simulate", *job, {"destripe.baseline_s": 3000}, ranks=2)["streams"]
    drift = (one["total"] / one["sky"].astype(float) - 1) / 0.01
    assert np.array_equal(one["total"], two["total"]) and rms(drift) == pytest.approx(1, abs=0.08)
    assert np.mean(drift[:, 50:] * drift[:, :-50]) / rms(drift) ** 2 == pytest.approx(np.exp(-0.5), abs=0.06)
    assert abs(np.corrcoef(drift)[0, 1:]).max() < 0.3


@pytest.mark.quick
def test_pickup_is_the_harmonics_asked_for(ringscan):
    more = {"pickup.spin_uk": "3 0 2", "pickup.plate_uk": "0 0 0 7", "sky.spectrum": "none", "map.nside": 8}
    run = ringscan("simulate", PLATE, QUIET, more, ranks=2)
    drawn, time = run.summary["drawn"][0], np.arange(10800)
    spin, plate = 2 * np.pi * time / 75, 2 * np.pi * time * 4.7 / 60 + np.radians(11)
    phases = np.radians(drawn["spin_phases_deg"] + drawn["plate_phases_deg"])
    expected = (
        3 * np.cos(spin - phases[0]) + 2 * np.cos(3 * spin - phases[2]) + 7 * np.cos(4 * plate - phases[6])
    )
    assert np.allclose(run["streams"]["total"][0], 1e-6 * expected, rtol=0, atol=1e-11)
    assert not run["streams"]["white"].any() and "not used" not in run.stderr


@pytest.mark.quick
@pytest.mark.parametrize(
    ("scan", "more", "ranks"),
    [
        (YEAR, {}, 1),
        (YEAR, {"solver.layout": "streamed", "destripe.subtract": "dipole", "flags.sample_fraction": 0.1}, 2),
        (YEAR, {"destripe.nside": 32, "destripe.baselines_per_ring": 3, "calibrate.period_days": 2}, 3),
        (YEAR, {"destripe.method": "optimal", "destripe.subtract": "orbital", "output.units": "K_RJ"}, 2),
        (FLIGHT, {"destripe.prior": "true", "map.frame": "galactic", **PICKUP}, 2),
        (YEAR, {"destripe.method": "optimal", "solver.layout": "streamed"}, 1),
        (YEAR, {"destripe.prior": "true", "solver.method": "direct", "solver.layout": "samples"}, 2),
    ],
)
def test_without_noise_the_gains_and_the_sky_come_back(ringscan, tmp_path, scan, more, ranks):
    plane = polarimeter(tmp_path, gain=[1, 1.6, 0.7, 1])
    run = ringscan(
        "run", scan, QUIET, plane, {"gain.error": 0.03, "output.streams": "false"}, more, ranks=ranks
    )
    true = np.array([[each["gain"]] for each in run.summary["drawn"]])
    assert np.abs(run["maps"]["gains"] - true).max() < 1e-5 and np.allclose(run["maps"]["true_gains"], true)
    assert rms(residual(run)) < 2e-8 and run.summary["calibration"]["scale"] == "fitted"


def test_the_fit_is_the_least_squares_solution(ringscan, tmp_path):
    """One Gauss-Newton step of a literal solver, from our answer, goes nowhere; its errors are ours."""
    job = (FLIGHT, PICKUP, {"noise.knee_hz": 0, "map.nside": 8, "destripe.baseline_s": 100000})
    job += ({"destripe.prior": "false"},)
    job += (write_plane(tmp_path, net_uk_sqrt_s=[300, 500]), {"gain.error": 0.002, "gain.drift": 0.002})
    run = ringscan("run", *job, {"destripe.subtract": "dipole"}, ranks=2)
    dipole = ringscan("simulate", *job, {"sky.spectrum": "none"})["streams"]["sky"].astype(float)
    streams, maps = run["streams"], run["maps"]
    detector, sample = np.indices(dipole.shape).reshape(2, -1)
    baseline, pixel = sample // 300, streams["pixel"].ravel()
    period = (baseline * 300 + 150) // (45 * 86400 * 0.003)
    gain = (detector * 8 + np.minimum(period, 7)).astype(int)
    angles = np.outer(2 * np.pi * sample / 0.003 / 61000, [1, 2, 3])
    harmonics = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(-1, 6)
    pickup = (harmonics * maps["templates/spin"].reshape(2, 6)[detector]).sum(axis=1)
    sky = maps["destriped"][0, pixel] + dipole.ravel()
    misfit = (streams["total"].ravel() - pickup) / maps["gains"].ravel()[gain] - sky

    def columns(numbers, values=1.0):
        return sparse.csr_matrix((values * np.ones(len(numbers)), (np.arange(len(numbers)), numbers)))

    blocks = [columns(gain, sky), *(columns(detector, each) for each in harmonics.T)]
    blocks += [columns(np.unique(pixel, return_inverse=True)[1]), columns(2 * baseline + detector)[:, 1:]]
    design = sparse.diags(1 / streams["sigma"].ravel()) @ sparse.hstack(blocks)
    solver = splu((design.T @ design).tocsc())
    step = solver.solve(design.T @ (misfit / streams["sigma"].ravel()))
    errors = np.sqrt(np.diag(solver.solve(np.eye(design.shape[1], 28))))
    assert np.abs(step[:28] / errors).max() < 0.05
    assert np.allclose(maps["gain_errors"].ravel(), errors[:16], rtol=0.05)


@pytest.mark.parametrize(
    ("scan", "more"),
    [
        (YEAR, {"noise.knee_hz": 0.1}),
        (YEAR, {"noise.drift_hz": 0.1}),
        (YEAR, {"noise.knee_hz": 0.1, "destripe.method": "optimal", "calibrate.period_days": 20}),
        (FLIGHT, {"destripe.prior": "true"}),
        # These templates leave the scale open, and so small a miss of it keeps it at 1.
        (YEAR, {**PICKUP, "noise.knee_hz": 0.1, "gain.error": 0.003}),
    ],
)
def test_the_errors_reported_are_the_scatter_of_a_monte_carlo(ringscan, scan, more):
    count = 80
    run = ringscan("mc", scan, {"gain.error": 0.01}, more, {"mc.count": count, "mc.groups": 2}, ranks=2)
    file = run["mc"]
    ratios = file["scatter/gain_misses"] / file["gain_errors"]
    assert rms(ratios) == pytest.approx(1, abs=0.2) and 0.7 < ratios.min() and ratios.max() < 1.3
    assert np.abs(file["gain_misses"] / file["gain_errors"]).max() < 4 / np.sqrt(count)


@pytest.mark.parametrize(("scan", "more"), [(YEAR, {}), (FLIGHT, {"plate.rpm": 0.011, **PICKUP})])
def test_destripe_calibrates_a_file_as_run_does(ringscan, tmp_path, scan, more):
    if more:
        more = {**more, "pickup.plate_uk": "5 40", "destripe.templates": "spin,plate"}
    run = ringscan("run", scan, polarimeter(tmp_path), more, {"gain.drift": 0.01})
    keys = {key: value for key, value in (scan | more).items() if key.startswith(("calibrate", "destripe"))}
    keys |= {"input.streams": str(run.folder / "streams.h5"), "map.stokes": "IQU"}
    for layout, ranks in (("auto", 2), ("streamed", 1)):
        again = ringscan("destripe", keys, {"solver.layout": layout}, ranks=ranks)
        ours, theirs = again["maps"], run["maps"]
        assert np.abs((ours["gains"] - theirs["gains"]) / theirs["gain_errors"]).max() < 0.05
        assert (
            np.allclose(ours["gain_errors"], theirs["gain_errors"], rtol=0.01)
            and "warning" not in again.stderr
        )
        assert rms(ours["destriped"] - theirs["destriped"]) < 0.02 * rms(theirs["sensitivity"])


@pytest.mark.parametrize(("scan", "more"), [(YEAR, {}), (FLIGHT, {"destripe.prior": "true"})])
def test_offsets_of_kelvins_leave_the_calibration_as_it_is(ringscan, scan, more):
    file = ringscan("simulate", scan, {"gain.error": 0.03}).folder / "streams.h5"
    keys = {key: value for key, value in (scan | more).items() if key.startswith(("calibrate", "destripe"))}
    before = ringscan("destripe", keys, {"input.streams": str(file)})["maps"]
    with h5py.File(file, "a") as streams:
        total = streams["total"][()].astype(float) + 30
        if not more:
            total += np.random.default_rng(1).normal(size=(1, 360, 1))
        del streams["total"], streams["sky"], streams["white"]
        streams["total"] = total
    after = ringscan("destripe", keys, {"input.streams": str(file)}, ranks=2)["maps"]
    assert np.abs((after["gains"] - before["gains"]) / before["gain_errors"]).max() < 0.1
    assert np.nanstd(after["destriped"] - before["destriped"]) < 0.02 * rms(before["sensitivity"])
    assert np.nanmean(after["destriped"]) == pytest.approx(30, abs=0.2)


def test_a_file_without_the_dipole_or_a_velocity_is_refused(ringscan):
    file = ringscan("simulate", YEAR, {"sky.dipole": "false"}).folder / "streams.h5"
    keys = {"input.streams": str(file), "calibrate.period_days": 45}
    assert "without sky.dipole" in ringscan("destripe", keys, status=2).error
    with h5py.File(file, "a") as streams:
        del streams["sky"], streams["white"]
    assert "must hold the solar and the orbital dipole" in ringscan("destripe", keys, ranks=2, status=2).error
    with h5py.File(file, "a") as streams:
        del streams["velocity_km_s"]
    assert "calibrate.period_days needs the observer's velocity" in ringscan("destripe", keys, status=2).error


def test_a_lost_period_is_named_and_the_others_are_fitted(ringscan, tmp_path):
    (tmp_path / "flags.csv").write_text("first_ring,last_ring\n90,134\n")
    run = ringscan("run", YEAR, QUIET, {"gain.constant": 1.02, "flags.table": "flags.csv"}, ranks=2)
    gains = run["maps"]["gains"][0]
    assert "cannot fix 1 of 8 gains" in run.stderr and "period 2" in run.stderr
    assert np.isnan(gains[2]) and np.allclose(np.delete(gains, 2), 1.02, atol=1e-5)


@pytest.mark.parametrize(
    "more", [{"scan.rings": 40, "calibrate.period_days": 20}, {**PICKUP, "scan.amplitude_deg": 0}]
)
def test_one_season_or_a_spin_template_leaves_the_scale_open(ringscan, tmp_path, more):
    run = ringscan("run", YEAR, QUIET, write_plane(tmp_path, gain=[1.01, 0.99]), more)
    assert "cannot fix the overall scale" in run.stderr and run.summary["calibration"]["scale"] == "held"
    assert np.allclose(run["maps"]["gains"], [[1.01], [0.99]], atol=1e-4)


def test_templates_take_out_the_pickup_of_spin_and_plate(ringscan, tmp_path):
    job = (
        PLATE,
        polarimeter(tmp_path),
        {"map.nside": 8, "destripe.baseline_s": 40, "output.streams": "false"},
    )
    fitted = {"destripe.templates": "plate,spin", "destripe.template_harmonics": 4}
    pickup = {"pickup.spin_uk": "900 300", "pickup.plate_uk": "0 5000 0 800"}
    clean, dirty = ringscan("run", *job, fitted), ringscan("run", *job, fitted, pickup, ranks=2)
    left = ringscan("run", *job, pickup)
    assert rms(residual(dirty) - residual(clean)) < 0.01 * rms(residual(clean)) < 0.003 * rms(residual(left))
    amplitudes = np.linalg.norm(dirty["maps"]["templates/plate"] - clean["maps"]["templates/plate"], axis=2)
    assert np.allclose(1e6 * amplitudes, [0, 5000, 0, 800], atol=1) and "takes" not in dirty.stderr


@pytest.mark.quick
def test_on_the_ecliptic_a_spin_template_takes_the_skys_zonal_modes(ringscan):
    """There cos(n phase) is a function of the latitude alone."""
    scan = {"scan.rings": 360, "scan.step_arcmin": 60, "scan.samples_per_ring": 480, "scan.alpha_deg": 90}
    job = (scan, QUIET, PICKUP, {"beam.theta_deg": 0, "map.nside": 128, "destripe.template_harmonics": 1})
    run = ringscan(
        "run", *job, {"pickup.spin_uk": "30", "sky.dipole": "true", "destripe.subtract": "orbital"}
    )
    assert "takes 1 of the sky's modes" in run.stderr and "harmonics 1 of the spin" in run.stderr
    cosine, sine = run["maps"]["templates/taken_modes"].ravel()
    assert abs(sine) < 0.01 * abs(cosine)
    pixels, height = run["streams"]["pixel"][0], np.cos(2 * np.pi * np.arange(480) / 480)
    assert abs(np.mean(run["maps"]["destriped"][0, pixels] * height)) < 1e-8
    assert abs(np.mean(run["maps"]["sky"][0, pixels] * height)) > 1e-4


@pytest.mark.parametrize(
    ("scan", "harmonics", "independent"),
    [
        ({**YEAR, "scan.samples_per_ring": 24, "pickup.spin_uk": "300 100"}, 30, 23),
        ({**FLIGHT, "scan.spin_period_s": 10 / 0.003, "pickup.spin_uk": "300 100"}, 12, 9),
        ({**PLATE, "plate.rpm": 10, "pickup.plate_uk": "300 100", "destripe.prior": "true"}, 8, 5),
        ({**PLATE, "plate.rpm": 7.5, "pickup.plate_uk": "300 0 90", "destripe.method": "optimal"}, 8, 7),
        ({**PLATE, "pickup.plate_uk": "0 0 0 0 0 0 0 500"}, 8, 16),
    ],
)
def test_harmonics_beyond_the_nyquist_frequency_leave_the_map_right(ringscan, scan, harmonics, independent):
    """A rotor that turns once in n samples has n - 1 patterns. Any other alias is fitted where it falls."""
    rotor = "plate" if "plate.rpm" in scan else "spin"
    fitted = {"destripe.templates": rotor, "destripe.template_harmonics": harmonics}
    plain = {"map.nside": 4, "sky.dipole": "false", "calibrate.period_days": 0}
    run = ringscan("run", scan, IDEAL, QUIET, plain, fitted, ranks=2)
    assert run.summary["calibration"]["aliased_templates"] == 2 * harmonics - independent
    amplitudes = 1e6 * np.linalg.norm(run["maps"][f"templates/{rotor}"][0], axis=1)
    given = [float(each) for each in scan[f"pickup.{rotor}_uk"].split()]
    assert np.allclose(amplitudes[: len(given)], given, atol=0.1) and rms(residual(run)) < 1e-7


@pytest.mark.parametrize("seed", [1, 4, 7])
def test_it_converges_where_the_first_step_overshoots(ringscan, seed):
    """Under the optimal method a short flight fixes the scale several times better than its sketch says."""
    flight = {"scan.duration_days": 30, "scan.spin_period_s": 30000, "scan.precession_period_s": 290000}
    noise = {"noise.knee_hz": 3e-5, "noise.net_uk_sqrt_s": 200, "destripe.method": "optimal"}
    gains = {"map.nside": 4, "calibrate.period_days": 5, "gain.error": 0.08, "run.seed": seed}
    run = ringscan("run", FLIGHT, flight, noise, gains)
    assert run.summary["calibration"]["rounds"] <= 16
    assert np.abs(run["maps"]["gain_misses"] / run["maps"]["gain_errors"]).max() < 4


@pytest.mark.quick
@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"calibrate.period_days": 361}, "longer than the mission's 360 days"),
        ({"calibrate.period_days": 0.5}, "shorter than a ring"),
        ({"sky.dipole": "false"}, "needs sky.dipole"),
        ({"destripe.weights": "pairs"}, "needs destripe.weights = ml"),
        ({"destripe.templates": "plate"}, "there is no plate"),
        ({"gain.constant": 0}, "gain.constant"),
        ({"instrument.detectors": "plane.csv"}, "line 3, column gain"),
        ({"pickup.spin_uk": "1,x"}, "pickup.spin_uk"),
        ({"pickup.spin_uk": "0,5 1,5"}, "its commas may be decimal"),
    ],
)
def test_bad_input_is_refused_with_its_cause(ringscan, tmp_path, more, words):
    write_plane(tmp_path, gain=[1, 0])
    assert words in ringscan("run", YEAR, more, ranks=2, status=2).error
