"""`noise.method = passages`, against the samples' own sums, the analytic spectrum and `blocks`."""

import numpy as np
import pytest

from chance import mean_square_bounds, most_deviations
from package import needs_engine, ringscan as package
from program import PIXEL_SKY, datasets

RATE_HZ = 8
# A passage has about 19 samples, and the plate turns Q and U several times in it.
JOB = {
    "scan.mode": "continuous", "scan.duration_days": 0.125, "scan.sample_rate_hz": RATE_HZ,
    "scan.law": "precession", "scan.amplitude_deg": 45, "scan.precession_period_s": 1700,
    "scan.alpha_deg": 50, "scan.spin_period_s": 110, "plate.rpm": 23, "instrument.detectors": "plane.csv",
    "noise.knee_hz": 0.02, "destripe.baseline_s": 20, "map.nside": 8, "map.stokes": "IQU", "sky.lmax": 24,
    "destripe.prior": False, "solver.tolerance": 1e-10, **PIXEL_SKY,
}
VARIANTS = {
    "plate": {},
    "slow plate": {"plate.rpm": 1},
    "no plate": {"plate.rpm": 0},
    "temperature": {"map.stokes": "I"},
    "lost samples": {"flags.table": "flags.csv"},
    "steep, with a prior": {"noise.slope": 2, "destripe.prior": True, "sky.dipole": True},
    "drawn effects": {"gain.error": 0.02, "noise.common_knee_hz": 0.01},
}


@pytest.fixture(autouse=True)
def tables(tmp_path):
    (tmp_path / "plane.csv").write_text(
        "name,theta_deg,phi_deg,polarisation_deg,net_uk_sqrt_s\na,0,0,0,100\nb,0,0,90,130\nc,3,40,45,80\n")
    (tmp_path / "flags.csv").write_text("first_sample,last_sample\n10000,10500\n40000,40001\n")


def white_errors(maps, name, reference):
    """Returns how far a map lies from another in each observed pixel, in units of its white noise."""
    errors = (maps[name] - reference) / maps["sensitivity"]
    return errors[:, np.isfinite(errors[0])]


def binned(streams, name, pixels):
    """Returns the plain map of a stream, by a dense solve in each pixel."""
    pixel = streams["pixel"].ravel()
    used = pixel >= 0
    rows = [streams[key].ravel() for key in ("q_weight", "u_weight") if key in streams]
    rows = np.array([np.ones(pixel.size), *rows], dtype=float)[:, used]
    weighted = rows / np.broadcast_to(streams["sigma"], streams["pixel"].shape).ravel()[used] ** 2
    sums = np.array([np.bincount(pixel[used], row * streams[name].ravel()[used], pixels) for row in weighted])
    matrices = np.array([[np.bincount(pixel[used], a * b, pixels) for a in rows] for b in weighted])
    return np.einsum("pij,jp->ip", np.linalg.pinv(matrices.transpose(2, 0, 1)), sums)


@pytest.mark.quick
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_streams_have_the_sums_that_a_monte_carlo_maps(ringscan, variant):
    job = {**JOB, **VARIANTS[variant], "noise.method": "passages"}
    mc = ringscan("mc", job, {"mc.first": 2, "mc.count": 2, "mc.maps": True}, ranks=3)
    maps = datasets(mc.folder / "realisations/maps_000003.h5")
    run = ringscan("run", job, {"run.realisation": 3})
    summed = ringscan("run", job, {"run.realisation": 3, "output.streams": False, "solver.layout": "samples"},
                      ranks=2)
    # Samples are floats, with a sky or an offset of up to 30 times their noise, and a pixel has hundreds.
    rounding = 1e-4
    for name in ("white", "total") if "sky.dipole" not in job else ():
        assert np.abs(white_errors(maps, name, binned(run["streams"], name, 768))).max() < rounding, name
    for other in (run, summed):
        assert np.abs(white_errors(maps, "destriped", other["maps"]["destriped"])).max() < rounding


@pytest.mark.parametrize("variant, knee_hz", [("plate", 0.02), ("slow plate", 0.02), ("no plate", 0.003),
                                              ("no plate", 0.1), ("temperature", 0.02),
                                              ("lost samples", 0.02)])
def test_the_streams_have_their_spectrum_within_the_stated_error(ringscan, variant, knee_hz):
    job = {**JOB, **VARIANTS[variant], "noise.knee_hz": knee_hz, "scan.duration_days": 3}
    result = ringscan("simulate", job, {"noise.method": "passages", "sky.spectrum": "none"})
    sigma, length = 100e-6 * np.sqrt(RATE_HZ), 4096
    window = np.hanning(length)
    frequency = np.fft.rfftfreq(length, 1 / RATE_HZ)
    edges = 2 ** np.arange(3, 12)
    streams = result["streams"]
    for name, knee in (("white", 0), ("total", knee_hz)):
        values = streams[name].reshape(3, -1)[0].astype(float)
        pieces = values[:values.size // length * length].reshape(-1, length) / sigma
        power = np.mean(np.abs(np.fft.rfft(pieces * window)) ** 2, axis=0) / np.sum(window**2)
        for low, high in zip(edges, edges[1:]):
            ratio = np.mean(power[low:high] / (1 + knee / frequency[low:high]))
            # The window leaves 18 in 35 of the modes independent.
            least, most = mean_square_bounds(2 * len(pieces) * (high - low) * 18 / 35, checks=96)
            allowed = result.summary["noise_covariance_error"] if knee else 0
            assert least - allowed < ratio < most + allowed, (name, low)


@pytest.mark.parametrize("variant, knee_hz", [("plate", 0.02), ("no plate", 0.003), ("slow plate", 0.003),
                                              ("plate", 0.5), ("slow plate", 0.5)])
def test_maps_match_those_of_blocks_within_the_stated_error(ringscan, variant, knee_hz):
    count = 400
    job = {**JOB, **VARIANTS[variant], "noise.knee_hz": knee_hz, "sky.spectrum": "none", "mc.count": count,
           "mc.spectra": True, "solver.tolerance": 1e-6, "scan.duration_days": 0.25}
    ours, blocks = (ringscan("mc", job, {"noise.method": method}) for method in ("passages", "blocks"))
    error = ours.summary["noise_covariance_error"]
    assert (error > 0.01) == ("passages errs by" in ours.stderr) == (knee_hz == 0.5)
    ours, blocks = ours["mc"], blocks["mc"]
    limit = most_deviations(checks=5 * 12)

    # White noise must give the chi2 of the pixels' own variances, less the mean that is taken out of I.
    white = ours["chi2_white"]
    assert abs(white.mean() - 1) < 1 / 768 + limit * white.std() / np.sqrt(count)
    for stokes in range(3):
        variances = [np.nanmean((each["residual_variance"] / each["sensitivity"] ** 2)[stokes])
                     for each in (ours, blocks)]
        # The stripes are common to many pixels, so the realisations' scatter is taken from their chi2.
        chi2 = blocks["chi2_destriped"] * blocks["chi2_white"]
        scatter = np.sqrt(2 / count) * max(np.sqrt(2 / 600), np.sqrt(3) * chi2.std() / chi2.mean())
        assert abs(variances[0] / variances[1] - 1) < error + limit * scatter, stokes
    for kind in range(3):
        for band in (slice(4, 10), slice(10, 17)):
            means = [each["spectra/noise_destriped_mean"][kind, band] for each in (ours, blocks)]
            scatters = blocks["spectra/noise_destriped_scatter"][kind, band]
            scatter = np.sqrt(2 / count) * np.linalg.norm(scatters)
            assert abs(np.sum(means[0] - means[1])) < error * np.sum(means[1]) + limit * scatter, (kind, band)


@pytest.mark.quick
@pytest.mark.parametrize("change, method", [
    ({}, "passages"),
    ({"noise.knee_hz": 0}, "passages"),
    ({"noise.knee_hz": 0.5}, "blocks"),
    ({"map.nside": 64}, "blocks"),
    ({"flags.sample_fraction": 0.01}, "blocks"),
    ({"destripe.method": "optimal", "destripe.prior": True}, "blocks"),
    ({"destripe.templates": "plate"}, "blocks"),
])
def test_auto_takes_passages_where_they_are_accurate_and_spare_the_samples(ringscan, change, method):
    assert f"drawn as {method}" in ringscan("plan", JOB, change).stdout


def test_rings_have_no_passages(ringscan):
    assert "needs scan.mode = continuous" in ringscan("run", {"noise.method": "passages"}, status=2).error


def test_null_tests_and_the_budget_are_those_of_the_streams(ringscan):
    job = {**JOB, "map.splits": "odd_even,detector", "output.budget": True}
    sampled, summed = (ringscan("run", job, {"solver.layout": layout, "output.streams": False}, ranks=2)
                       for layout in ("pixels", "streamed"))
    sensitivity = sampled["maps"]["sensitivity"]
    for line in ("white", "correlated"):
        name = f"budget/{line}"
        assert np.nanmax(np.abs(sampled["maps"][name] - summed["maps"][name]) / sensitivity) < 1e-4
    for split in ("odd_even", "detector"):
        one, other = (each["nulls"] for each in (sampled, summed))
        difference = one[f"{split}/difference"] - other[f"{split}/difference"]
        assert np.nanmax(np.abs(difference) / one[f"{split}/sensitivity"]) < 1e-3


@pytest.mark.parametrize("method", ["auto", "passages"])
@pytest.mark.parametrize("varied, drawn_as", [("destripe.baseline_s=20,23", "blocks"),
                                              ("noise.knee_hz=0.02,0.021", "passages")])
def test_the_cases_of_a_study_share_their_noise(ringscan, method, varied, drawn_as):
    study = ringscan("study", JOB, {"noise.method": method, "mc.count": 24}, "--vary", varied)
    assert ("can share their noise only" in study.stderr) == (method == "passages" and drawn_as == "blocks")
    cases = [study.folder / case["folder"] for case in study.summary["cases"]]
    assert all(f'"noise_method": "{drawn_as}"' in (case / "summary.json").read_text() for case in cases)
    first, second = (datasets(case / "mc.h5")["chi2_white"] for case in cases)
    assert first == pytest.approx(second, rel=1e-5) and first.std() > 0.01


@needs_engine
def test_python_draws_the_realisation_of_the_program(ringscan, tmp_path):
    job = {**JOB, "instrument.detectors": tmp_path / "plane.csv"}
    run = ringscan("run", job, {"run.realisation": 5})
    simulation = package.Simulation(settings=job, progress=False)
    simulation.realisation(1)
    assert np.abs(white_errors(run["maps"], "destriped", simulation.realisation(5)["destriped"])).max() < 1e-4
