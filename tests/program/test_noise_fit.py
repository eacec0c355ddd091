"""destripe.noise = estimate, on our streams and on noise that numpy drew."""

import h5py
import numpy as np
import pytest

from literal_sky import CONTINUOUS, rms, write_plane

ESTIMATE = {"destripe.noise": "estimate"}
# A few hits in each pixel, so that the map takes up much of the noise.
RINGS = {"scan.rings": 192, "scan.step_arcmin": 112.5, "scan.samples_per_ring": 300, "map.nside": 32}
FLIGHT = {**CONTINUOUS, "scan.duration_days": 0.25, "scan.sample_rate_hz": 4, "map.nside": 32}
FLAGS = {"flags.sample_fraction": 0.2, "flags.ring_fraction": 0.1}
FIGURES = ("sigma_uk", "knee_hz", "slope")


def pulls(estimate, *truths):
    return np.array(
        [(estimate[name] - true) / estimate[f"{name}_error"] for name, true in zip(FIGURES, truths)]
    )


@pytest.mark.parametrize(
    ("scan", "knee", "slope"),
    [
        (RINGS, 0.005, 2),
        ({**RINGS, **FLAGS, "noise.series_rings": 8}, 0.1, 1),
        (FLIGHT, 0.005, 1.5),
        ({**FLIGHT, **FLAGS, "scan.duration_days": 0.1, "map.nside": 16}, 0.1, 0.7),
    ],
)
def test_the_fits_are_unbiased_and_scatter_by_their_errors(ringscan, scan, knee, slope):
    count = 30
    noise = {"noise.knee_hz": knee, "noise.slope": slope}
    run = ringscan("mc", scan, noise, ESTIMATE, {"mc.count": count, "mc.groups": 2}, ranks=2)
    sigma = run.summary["sample_sigma_uk"] / np.sqrt(120 if "scan.rings" in scan else 1)
    assert np.abs(pulls(run.summary["noise_estimates"][0], sigma, knee, slope)).max() < 3.3 / np.sqrt(count)
    file = run["mc"]
    for name in FIGURES:
        assert file[f"scatter/noise/{name}"] / file[f"noise/{name}_error"] == pytest.approx(0.97, abs=0.35)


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
    run = ringscan("run", job, ESTIMATE, {"map.splits": "odd_even"}, ranks=2)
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


def test_a_line_in_the_spectrum_is_warned_of(ringscan, tmp_path):
    noise = draw(np.random.default_rng(4), 100, 0.1, 1) + 30 * np.sin(np.arange(80000) * 0.5)
    run = ringscan("destripe", write_scan(tmp_path / "scan.h5", noise[None]))
    assert "do not describe the noise of 'a'" in run.stderr
