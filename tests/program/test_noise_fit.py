"""destripe.noise = estimate, on our streams and on noise that numpy drew."""

import h5py
import numpy as np
import pytest
from scipy import signal

from chance import mean_square_bounds, most_deviations
from literal_sky import CONTINUOUS, rms, write_plane

ESTIMATE = {"destripe.noise": "estimate"}
IDEAL = {"beam.convolve": "false", "sky.interpolate": "false"}
# A few hits in each pixel, so that the map takes up much of the noise.
RINGS = {"scan.rings": 192, "scan.step_arcmin": 112.5, "scan.samples_per_ring": 300, "map.nside": 32}
FLIGHT = {**CONTINUOUS, "scan.duration_days": 0.25, "scan.sample_rate_hz": 4, "map.nside": 32}
FLAGS = {"flags.sample_fraction": 0.2, "flags.ring_fraction": 0.1}
FIGURES = ("sigma_uk", "knee_hz", "slope")


def pulls(estimate, *truths):
    return np.array(
        [(estimate[name] - true) / estimate[f"{name}_error"] for name, true in zip(FIGURES, truths)]
    )


SCATTER_CASES = [
    (RINGS, 0.005, 2),
    ({**RINGS, **FLAGS, "noise.series_rings": 8}, 0.1, 1),
    (FLIGHT, 0.005, 1.5),
    ({**FLIGHT, **FLAGS, "scan.duration_days": 0.1, "map.nside": 16}, 0.1, 0.7),
]


@pytest.mark.parametrize(("scan", "knee", "slope"), SCATTER_CASES)
def test_the_fits_are_unbiased_and_scatter_by_their_errors(ringscan, scan, knee, slope):
    """If the errors are right, the fits' pulls are independent standard normal deviates. Their mean then has
    the variance 1 / count, and their variance is the mean square of count - 1 such deviates."""
    count, checks = 30, 2 * len(FIGURES) * len(SCATTER_CASES)
    noise = {"noise.knee_hz": knee, "noise.slope": slope}
    run = ringscan("mc", scan, noise, IDEAL, ESTIMATE, {"mc.count": count, "mc.groups": 2}, ranks=2)
    sigma = run.summary["sample_sigma_uk"] / np.sqrt(120 if "scan.rings" in scan else 1)
    mean_pulls = pulls(run.summary["noise_estimates"][0], sigma, knee, slope)
    assert np.abs(mean_pulls).max() < most_deviations(checks) / np.sqrt(count)
    file = run["mc"]
    low, high = mean_square_bounds(count - 1, checks)
    for name in FIGURES:
        assert low < (file[f"scatter/noise/{name}"] / file[f"noise/{name}_error"]) ** 2 < high


@pytest.mark.parametrize("scan", [RINGS, FLIGHT, {**RINGS, "sky.dipole": True, "calibrate.period_days": 4}])
def test_the_sky_within_pixels_is_not_taken_for_noise(ringscan, scan):
    run = ringscan("run", scan, {"noise.knee_hz": 0.05}, ESTIMATE)
    sigma = run.summary["sample_sigma_uk"] / np.sqrt(120 if "scan.rings" in scan else 1)
    assert np.abs(pulls(run.summary["noise_estimates"][0], sigma, 0.05, 1)).max() < 3.5


def without_their_sky(made):
    path = made.folder / "streams.h5"
    with h5py.File(path, "r+") as file:
        del file["sky"], file["white"]
    return {"input.streams": str(path), **ESTIMATE}


def test_files_are_fitted_on_a_grid_that_resolves_their_sky(ringscan):
    scan = {**FLIGHT, "scan.duration_days": 1, "map.nside": 8, "beam.fwhm_arcmin": 300, "noise.knee_hz": 0.05}
    made = ringscan("simulate", scan, {"noise.net_uk_sqrt_s": 25, "sky.dipole": True})
    run = ringscan("destripe", without_their_sky(made))
    found = run.summary["noise_estimates"][0]
    assert "finds crossings at" in run.stderr
    assert found["sigma_uk"] == pytest.approx(made.summary["sample_sigma_uk"], rel=0.03)
    assert found["knee_hz"] == pytest.approx(0.05, rel=0.2)


@pytest.mark.parametrize(("command", "nside"), [("destripe", 1), ("destripe", 16), ("covariance", 4)])
def test_a_coarse_map_of_files_does_not_hide_their_sky_from_the_fit(ringscan, command, nside):
    scan = {"scan.rings": 600, "scan.step_arcmin": 36, "scan.samples_per_ring": 600, "scan.law": "precession"}
    noise = {"noise.knee_hz": 0.05, "noise.net_uk_sqrt_s": 600}
    made = ringscan("simulate", scan, noise, {"map.nside": 64, "beam.fwhm_arcmin": 120})
    run = ringscan(command, without_their_sky(made), {"map.nside": nside}, ranks=2)
    truths = made.summary["sample_sigma_uk"] / np.sqrt(120), 0.05, 1
    assert np.abs(pulls(run.summary["noise_estimates"][0], *truths)).max() < most_deviations(len(FIGURES))


def test_sky_that_sparse_files_cannot_resolve_is_in_the_errors(ringscan):
    made = ringscan(
        "simulate", RINGS, {"beam.fwhm_arcmin": 150, "noise.net_uk_sqrt_s": 200, "noise.knee_hz": 0.05}
    )
    truths = made.summary["sample_sigma_uk"] / np.sqrt(120), 0.05
    known = ringscan("destripe", {"input.streams": str(made.folder / "streams.h5")}, ESTIMATE)
    unknown = ringscan("destripe", without_their_sky(made))
    for run in (known, unknown):
        assert np.abs(pulls(run.summary["noise_estimates"][0], *truths)).max() < 3
        assert ("is sky within the pixels" in run.stderr) == (run is unknown)


@pytest.mark.quick
def test_pickup_beyond_the_usual_harmonics_stays_out_of_the_fit(ringscan):
    run = ringscan("run", RINGS, {"noise.knee_hz": 0.1, "pickup.spin_uk": "0 " * 11 + "200"}, ESTIMATE)
    truths = run.summary["sample_sigma_uk"] / np.sqrt(120), 0.1, 1
    assert np.abs(pulls(run.summary["noise_estimates"][0], *truths)).max() < 3


def write_scan(path, noise):
    """A spiral over the sphere at 5 Hz, without a noise level, and with a long gap."""
    generator = np.random.default_rng(3)
    time = np.arange(noise.shape[1]) + np.zeros((len(noise), 1))
    theta, phi = np.arccos(0.95 * np.sin(time / 90)), time / 211 + time / 9000
    with h5py.File(path, "w") as file:
        file["theta"], file["phi"] = theta, phi % (2 * np.pi)
        file["total"] = noise + 30 * np.cos(theta)
        file["flags"] = (generator.random(noise.shape) < 0.05) | ((time > 20000) & (time < 23000))
        file.attrs.update(scan_mode="continuous", sample_time_s=0.2, frame="galactic", units="uK_CMB")
        file.attrs["detector_names"] = "\n".join("abc"[: len(noise)])
    return {"input.streams": str(path), "map.nside": 16, "destripe.baseline_s": 4, **ESTIMATE}


def draw(generator, sigma, knee, slope, count=80000):
    frequency = np.fft.rfftfreq(4 * count, 0.2)
    gains = sigma * np.sqrt(np.append(0, 1 + (knee / frequency[1:]) ** slope))
    return np.fft.irfft(gains * np.fft.rfft(generator.normal(size=4 * count)))[:count]


def test_a_fit_that_fine_pixels_defeat_warns_and_takes_the_coarse_ones(ringscan, tmp_path):
    """The angle follows the longitude, so only a wide pixel is seen at enough angles to give Q and U."""
    keys = write_scan(tmp_path / "scan.h5", draw(np.random.default_rng(9), 1000, 0.1, 1)[None])
    with h5py.File(keys["input.streams"], "a") as file:
        file["psi"] = 2 * file["phi"][()]
    run = ringscan("destripe", keys, {"map.nside": 1, "map.stokes": "IQU"}, ranks=2)
    assert "fitted on the job's own grid" in run.stderr
    found = run.summary["noise_estimates"][0]
    assert np.abs(pulls(found, 1000, 0.1, 1)).max() < most_deviations(len(FIGURES))


def test_each_detector_gets_its_own_weights_and_prior(ringscan, tmp_path):
    generator = np.random.default_rng(1)
    truths = [(100, 0.5, 1.0), (400, 0.02, 1.8), (200, 0, 1)]
    keys = write_scan(tmp_path / "scan.h5", np.array([draw(generator, *each) for each in truths]))
    run = ringscan("destripe", keys, {"destripe.prior": True}, ranks=3)
    found = run.summary["noise_estimates"]
    assert [each["name"] for each in found] == list("abc")
    assert np.abs([pulls(found[d], *truths[d]) for d in (0, 1)]).max() < 3.5
    assert found[2]["knee_hz"] == 0 and found[2]["slope"] is None and "'c' shows no 1/f" in run.stderr
    maps = run["maps"]
    assert np.nanmedian(maps["noise/power"][2]) == pytest.approx(2 * 0.2 * 200e-6**2, rel=0.05)

    again = ringscan("destripe", keys, {"destripe.prior": True, "solver.layout": "streamed"})["maps"]
    assert rms(again["destriped"] - maps["destriped"]) < 1e-3 * rms(maps["sensitivity"])
    with h5py.File(keys["input.streams"], "a") as file:
        file["sigma"] = np.outer([each["sigma_uk"] for each in found], np.ones(80000))
        file["detectors/knee_hz"] = [each["knee_hz"] for each in found]
        file["detectors/slope"] = [each["slope"] or 1 for each in found]
    stated = ringscan("destripe", keys, {"destripe.prior": True, "destripe.noise": "stated"})["maps"]
    assert rms(stated["destriped"] - maps["destriped"]) < 1e-4 * rms(maps["sensitivity"])


def test_it_fits_what_calibration_and_noise_factors_leave(ringscan, tmp_path):
    (tmp_path / "flags.csv").write_text("first_ring,last_ring,noise_factor\n20,60,3\n")
    plane = write_plane(tmp_path, polarisation_deg=[0, 60, 120], knee_hz=[0.03, 0.1, 0.2], gain=[1.1, 1, 0.9])
    job = {**RINGS, **plane, "scan.spins_per_ring": 2700, "map.stokes": "IQU", "flags.table": "flags.csv"}
    job |= {"sky.dipole": True, "calibrate.period_days": 90, "noise.net_uk_sqrt_s": 3000}
    run = ringscan("run", job, IDEAL, ESTIMATE, {"map.splits": "odd_even"}, ranks=2)
    assert run.summary["chi2_white"] == pytest.approx(1, abs=0.06)
    for found, knee in zip(run.summary["noise_estimates"], [0.03, 0.1, 0.2]):
        assert found["sigma_uk"] == pytest.approx(1e6 * run["streams"]["sigma"][0].mean(), rel=0.03)
        assert np.abs(pulls(found, 0, knee, 1)[1:]).max() < 3.5


@pytest.mark.parametrize("scales_all", [False, True])
def test_noisier_stretches_do_not_bias_the_fit(ringscan, tmp_path, scales_all):
    generator = np.random.default_rng(5)
    factors = np.where(np.arange(80000) % 6000 < 60, 10.0, 1.0)
    noise, more = draw(generator, 100, 0.1, 1.3), 100 * generator.normal(size=80000)
    noise = noise * factors if scales_all else noise + more * np.sqrt(factors**2 - 1)
    keys = write_scan(tmp_path / "scan.h5", noise[None])
    with h5py.File(keys["input.streams"], "a") as file:
        file["sigma"] = 70 * factors[None]
        level = 100 * factors[~file["flags"][0]].mean()
    found = ringscan("destripe", keys, ranks=2).summary["noise_estimates"][0]
    assert np.abs(pulls(found, level, 0.1, 1.3)).max() < 3


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda file: file["flags"].write_direct(np.ones(80000, bool), dest_sel=np.s_[1]), "are flagged"),
        (lambda file: file["flags"].write_direct(np.arange(80000) > 50, dest_sel=np.s_[1]), "only 0 samples"),
        (lambda file: file["total"].write_direct(np.zeros(80000), dest_sel=np.s_[1]), "are constant"),
    ],
)
def test_a_fit_that_fails_names_the_detector_and_the_reason(ringscan, tmp_path, spoil, words):
    generator = np.random.default_rng(2)
    keys = write_scan(tmp_path / "scan.h5", np.array([draw(generator, 100, 0.1, 1) for _ in "ab"]))
    with h5py.File(keys["input.streams"], "a") as file:
        spoil(file)
    error = ringscan("destripe", keys, ranks=2, status=2).error
    assert "'b'" in error and words in error


def time_constant(seconds):
    def apply(noise):
        frequency = np.fft.rfftfreq(len(noise), 0.2)
        return np.fft.irfft(np.fft.rfft(noise) / (1 + 2j * np.pi * frequency * seconds))

    return apply


FILTERS = {
    "fast detector": (time_constant(0.03), 5.3),
    "slow detector": (time_constant(0.4), 0.4),
    "Butterworth": (lambda noise: signal.sosfilt(signal.butter(4, 1, fs=5, output="sos"), noise), 1),
    "sharp": (lambda noise: signal.lfilter(signal.firwin(101, 1.5, fs=5), 1, noise), 1.5),
    "both": (lambda noise: signal.lfilter(*signal.butter(6, 2, fs=5), time_constant(0.15)(noise)), 1.06),
    "running mean": (lambda noise: signal.lfilter(np.ones(4) / 4, 1, noise), 0.57),
}


@pytest.mark.quick
@pytest.mark.parametrize("name", FILTERS)
def test_the_noise_is_found_as_it_was_before_a_low_pass_filter(ringscan, tmp_path, name):
    apply, half_power_hz = FILTERS[name]
    noise = apply(draw(np.random.default_rng(6), 100, 0.03, 1.2))
    run = ringscan("destripe", write_scan(tmp_path / "scan.h5", noise[None]), ranks=2)
    found = run.summary["noise_estimates"][0]
    assert np.abs(pulls(found, 100, 0.03, 1.2)).max() < 3.5 and found["sigma_uk_error"] < 5
    assert found["roll_off_hz"] == pytest.approx(half_power_hz, rel=0.25) and "warning" not in run.stderr


@pytest.mark.parametrize(
    ("lines", "wander"),
    [
        ({0.4: 18}, 0),
        ({0.4: 30}, 0),
        ({1.2345: 1e5, 0.0513: 2000, 2.5: 500}, 0),
        ({0.17 * k: 3000 / k for k in range(1, 13)}, 0),
        ({0.9: 1000}, 2),
    ],
)
def test_lines_that_no_file_states_stay_out_of_the_fit(ringscan, tmp_path, lines, wander):
    """The lines are amplitudes by frequency, and their phase wanders by some radians."""
    time = 0.2 * np.arange(80000)
    noise = draw(np.random.default_rng(4), 100, 0.1, 1)
    for hz, amplitude in lines.items():
        noise += amplitude * np.cos(2 * np.pi * hz * time + 1 + wander * np.sin(time / 1500))
    run = ringscan("destripe", write_scan(tmp_path / "scan.h5", noise[None]), ranks=2)
    found = run.summary["noise_estimates"][0]
    assert np.abs(pulls(found, 100, 0.1, 1)).max() < 3 and found["chi2"] < 2
    assert found["line_hz"] == pytest.approx(max(lines, key=lines.get), rel=0.17), "half of a band"
    assert "the streams of 'a' have lines" in run.stderr and found["roll_off_hz"] is None


@pytest.mark.parametrize(
    ("scan", "pickup"),
    [
        (RINGS, {"pickup.spin_uk": "3000 1000 500"}),
        (RINGS, {"pickup.spin_uk": "0 40"}),
        ({**FLIGHT, "scan.spin_period_s": 1200}, {"pickup.spin_uk": "5000 2000"}),
        ({**FLIGHT, "plate.rpm": 46}, {"pickup.plate_uk": "0 50000 0 3000"}),
    ],
)
def test_pickup_of_the_spin_and_the_plate_stays_out_of_the_fit(ringscan, scan, pickup):
    job = (scan, IDEAL, ESTIMATE, {"noise.knee_hz": 0.05, "output.streams": "false"})
    clean = ringscan("run", *job).summary["noise_estimates"][0]
    found = ringscan("run", *job, pickup, ranks=2).summary["noise_estimates"][0]
    assert np.abs(pulls(found, *(clean[name] for name in FIGURES))).max() < 2 and found["chi2"] < 2
    assert clean["line_hz"] is None and clean["roll_off_hz"] is None


def test_zero_levels_and_steps_between_files_stay_out_of_the_fit(ringscan, tmp_path):
    generator = np.random.default_rng(8)
    whole = write_scan(tmp_path / "scan.h5", np.array([draw(generator, 100, 0.1, 1.3) for _ in "ab"]))
    paths = [str(tmp_path / f"part{k}.h5") for k in range(4)]
    with h5py.File(whole["input.streams"]) as source:
        for k, path in enumerate(paths):
            with h5py.File(path, "w") as file:
                for name in source:
                    file[name] = np.split(source[name][()], 4, axis=1)[k]
                file["total"][...] += 3e6 + 1e5 * generator.normal(size=(2, 1))
                file.attrs.update(source.attrs)
    run = ringscan("destripe", whole, {"input.streams": paths}, ranks=2)
    for found in run.summary["noise_estimates"]:
        assert np.abs(pulls(found, 100, 0.1, 1.3)).max() < 3 and found["chi2"] < 2
