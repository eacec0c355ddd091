"""destripe.prior, against dense least squares with the exact covariance of the noise."""

import h5py
import healpy as hp
import numpy as np
import pytest
import scipy.linalg

from peer_files import random_pointing, write_toast
from program import SMALL

RINGS, SAMPLES, NSIDE = 36, 48, 4
SCAN = {
    "scan.rings": RINGS,
    "scan.step_arcmin": 21600 / RINGS,
    "scan.samples_per_ring": SAMPLES,
    "scan.alpha_deg": 80,
    "scan.law": "precession",
    "scan.amplitude_deg": 12,
    "scan.cycles": 2,
    "scan.spins_per_ring": 20,
    "map.nside": NSIDE,
    "sky.spectrum": "none",
    "noise.knee_hz": 0.05,
    "destripe.prior": "true",
}
OPTIMAL = {"destripe.method": "optimal"}
SHORT = {"destripe.baselines_per_ring": SAMPLES}
RAW = {"scan.spins_per_ring": 1}
POLARISED = {"map.stokes": "IQU", "map.max_condition": 1e4}


@pytest.fixture
def pair(tmp_path):
    path = tmp_path / "pair.csv"
    path.write_text("name,polarisation_deg,net_uk_sqrt_s\na,0,200\nb,90,260\n")
    return {"instrument.detectors": str(path)}


def ring_covariance(spins, knee, slope=1, fmin=0):
    """Returns the covariance of averaged samples' correlated noise, in units of their white variance."""
    period = 2 * RINGS * spins * SAMPLES
    f = np.fft.rfftfreq(period, 60 / SAMPLES)[1:]
    power = (knee**slope - fmin**slope) / (f**slope + fmin**slope)
    averaging = abs(np.exp(2j * np.pi * 60 * f[:, None] * np.arange(spins)).sum(axis=1)) ** 2 / spins
    by_lag = np.fft.irfft(np.append(0, power * averaging), period)
    place = (np.arange(RINGS)[:, None] * spins * SAMPLES + np.arange(SAMPLES)).ravel()
    return by_lag[abs(place[:, None] - place)]


def least_squares(pixel, responses, values, covariance, levels):
    """The seen pixels, their map as (stokes, pixel), and its covariance.

    The samples fall into `levels` equal parts, and each part has a zero level of practically any size.
    """
    part = np.arange(len(pixel)) * levels // len(pixel)
    covariance = covariance + 1e4 * covariance[0, 0] * (part[:, None] == part)
    kept = pixel >= 0
    seen, column = np.unique(pixel[kept], return_inverse=True)
    pointing = np.hstack([np.eye(len(seen))[column] * each[kept, None] for each in responses])
    weighted = scipy.linalg.cho_solve(scipy.linalg.cho_factor(covariance[np.ix_(kept, kept)]), pointing)
    errors = np.linalg.inv(pointing.T @ weighted)
    return seen, (errors @ weighted.T @ values[kept]).reshape(len(responses), -1), errors


def excess_power(output, seen, best, errors):
    """What the map adds to the least noise power: in T (E and B) at l = 2 to 9, then over all pixels.

    The difference from the best map is uncorrelated with that map's noise, so their powers add.
    """

    def powers(values):
        maps = np.zeros((len(best), 12 * NSIDE**2))
        maps[:, seen] = values.reshape(best.shape)
        maps[0, seen] -= maps[0, seen].mean()
        rings = hp.reorder(maps, n2r=True).reshape(maps.shape)
        spectra = np.atleast_2d(hp.anafast(rings if len(best) == 3 else rings[0], lmax=9, iter=0))
        return np.append(spectra[: len(best), 2:] @ (2 * np.arange(2, 10) + 1), np.sum(maps**2))

    least = sum(powers(column) for column in np.linalg.cholesky((errors + errors.T) / 2).T)
    return powers(output["maps"]["destriped"][:, seen] - best) / least


def best_of_rings(output, settings):
    streams = output["streams"]
    spins, sigmas = settings["scan.spins_per_ring"], streams["sigma"][:, 0, 0]
    shape = [settings.get(f"noise.{key}", unset) for key, unset in [("slope", 1), ("fmin_hz", 0)]]
    own = np.eye(RINGS * SAMPLES) + ring_covariance(spins, settings["noise.knee_hz"], *shape)
    common = ring_covariance(
        spins, settings.get("noise.common_knee_hz", 0), settings.get("noise.common_slope", 1)
    )
    covariance = np.kron(np.diag(sigmas**2), own)
    covariance += np.kron(np.full((len(sigmas),) * 2, sigmas.mean() ** 2), common)
    pixel = streams["pixel"].ravel()
    solved = np.isfinite(output["maps"]["destriped"][0]) & (output["maps"]["destriped"][0] > -1e29)
    responses = [np.ones(pixel.size)]
    responses += [streams[name].ravel() for name in ("q_weight", "u_weight") if name in streams]
    pixel = np.where(solved[pixel], pixel, -1)
    return least_squares(pixel, responses, streams["total"].ravel(), covariance, len(sigmas))


CASES = {
    "white": {**OPTIMAL, "noise.knee_hz": 0},
    "white, polarised": {**OPTIMAL, **POLARISED, "noise.knee_hz": 0},
    "polarised": {**OPTIMAL, **POLARISED},
    "levelled": {**OPTIMAL, "noise.fmin_hz": 0.005},
    "common": {**OPTIMAL, "noise.knee_hz": 0.01, "noise.common_knee_hz": 0.2},
    "common alone, polarised": {**OPTIMAL, **POLARISED, "noise.knee_hz": 0, "noise.common_knee_hz": 0.2},
    "common walk": {**OPTIMAL, "noise.common_knee_hz": 0.05, "noise.common_slope": 2},
    "raw": {**OPTIMAL, **RAW, "noise.fmin_hz": 0.005},
    "baselines": {**SHORT, **POLARISED},
    "baselines, levelled": {**SHORT, "noise.fmin_hz": 0.005},
    "baselines, raw": {**SHORT, **RAW, **POLARISED},
    "baselines, raw walk": {**SHORT, **RAW, "noise.slope": 2},
    "baselines, flagged": {**SHORT, **RAW, "flags.ring_fraction": 0.2, "flags.sample_fraction": 0.2},
}


@pytest.mark.parametrize("case", CASES)
def test_noise_power_is_within_two_percent_of_the_least(ringscan, pair, case):
    settings = {**SCAN, **pair, **CASES[case]}
    output = ringscan("run", settings)
    best = best_of_rings(output, settings)
    excess = excess_power(output, *best)
    without = excess_power(ringscan("run", settings, {"destripe.prior": "false"}), *best)
    print(f"{case}: {excess.round(4)} with the prior, {without.round(3)} without")
    # The harmonics of a strong walk are taken apart from the rings' means, which costs 2 to 13% by the seed.
    assert excess.max() < (0.15 if case == "common walk" else 0.02)
    assert excess.max() < without.max()


@pytest.mark.quick
@pytest.mark.parametrize("method", [OPTIMAL, SHORT])
def test_white_noise_holds_the_offsets_at_zero(ringscan, method):
    maps = ringscan("run", SCAN, method, {"noise.knee_hz": 0})["maps"]
    # The prior's least power is 1e-6 of the white noise's, and an offset takes that share of its samples.
    sample_noise = np.nanmedian(maps["sensitivity"] * np.sqrt(maps["hits"]))
    assert abs(maps["baselines"]).max() < 1e-6 * 5 * sample_noise


@pytest.mark.quick
@pytest.mark.parametrize(
    "job",
    [
        {**RAW, "destripe.baselines_per_ring": 10, "flags.ring_fraction": 0.5},
        {**POLARISED, "destripe.baselines_per_ring": 12, "map.splits": "all"},
        {**OPTIMAL, "noise.common_knee_hz": 0.1, "flags.sample_fraction": 0.1, "map.splits": "odd_even"},
        {**RAW, **SHORT, "scan.rings": 2},
        {**SHORT, "noise.slope": 3, "noise.knee_hz": 0.002, "flags.ring_fraction": 0.3},
        {**OPTIMAL, **RAW, "noise.slope": 3, "noise.common_knee_hz": 0.02, "noise.common_slope": 3},
        {**OPTIMAL, "noise.series_rings": 5, "noise.fmin_hz": 0.005, "noise.common_knee_hz": 0.1},
        {**OPTIMAL, "noise.common_knee_hz": 0.1, "scan.rings": 2},
    ],
)
def test_ranks_and_commands_agree(ringscan, pair, job):
    settings = {**SCAN, **pair, **job, "solver.tolerance": 1e-10}
    one = ringscan("run", settings)
    assert "not used" not in one.stderr
    mapping = {
        key: value for key, value in settings.items() if key.startswith(("map.", "destripe.", "solver."))
    }
    mapping.pop("map.splits", None)
    read = ringscan("destripe", mapping, {"input.streams": one.folder / "streams.h5"}, ranks=2)
    three = ringscan("run", settings, ranks=3)
    close = {"rtol": 0, "atol": 1e-4 * np.nanmedian(one["maps"]["sensitivity"])}
    for other in (three, read):
        for name in ("destriped", "baselines"):
            np.testing.assert_allclose(other["maps"][name], one["maps"][name], **close)
    for name, values in one["nulls"].items() if "map.splits" in job else ():
        np.testing.assert_allclose(three["nulls"][name], values, **close)


def test_a_monte_carlo_repeats_run(ringscan):
    run = ringscan("run", SCAN, SHORT)
    ensemble = ringscan("mc", SCAN, SHORT, {"mc.count": 2, "mc.maps": "true"}, ranks=2)
    with h5py.File(min(ensemble.folder.rglob("*0*.h5"))) as first:
        scale = np.nanmedian(run["maps"]["sensitivity"])
        np.testing.assert_allclose(first["destriped"], run["maps"]["destriped"], rtol=0, atol=1e-4 * scale)


def test_a_masked_source_leaves_the_other_pixels_alone(ringscan, tmp_path):
    mask = np.ones(12 * NSIDE**2)
    mask[70:90] = 0
    hp.write_map(tmp_path / "mask.fits", mask, nest=True, coord="E", dtype=float)
    path = ringscan("simulate", SCAN, RAW).folder / "streams.h5"
    job = {"input.streams": path, "destripe.prior": "true", "destripe.mask": tmp_path / "mask.fits", **SHORT}
    before = ringscan("destripe", job)["maps"]
    with h5py.File(path, "r+") as file:
        masked = mask[file["pixel"][()]] == 0
        file["total"][...] += masked * np.random.default_rng(1).normal(size=masked.shape)
    np.testing.assert_allclose(
        ringscan("destripe", job)["maps"]["baselines"], before["baselines"], atol=1e-12
    )
    assert np.all(before["baselines"][masked] != 0)


@pytest.mark.quick
@pytest.mark.parametrize("ranks", [1, 7])
def test_a_continuous_scan_is_one_series_through_gaps_with_a_level_in_each_file(ringscan, tmp_path, ranks):
    random, length, knee = np.random.default_rng(3), 150, 0.3
    # Each file has a gap of 3 s, and the next follows after 2 s more.
    times = np.concatenate([155 * n + np.arange(length) + 3 * (np.arange(length) >= 70) for n in range(6)])
    f = np.fft.rfftfreq(1 << 14)[1:]
    covariance = np.eye(times.size) + np.fft.irfft(np.append(0, knee / f))[abs(times[:, None] - times)]
    values = np.linalg.cholesky(covariance) @ random.normal(size=times.size)
    pointing = np.array(random_pointing(random, times.size))
    for n, part in enumerate(np.split(np.arange(times.size), 6)):
        path = tmp_path / f"scan/{n}.h5"
        write_toast(path, pointing[:, part], {"signal": values[None, part]}, names=["a"])
        with h5py.File(path, "r+") as file:
            file["shared/times"][...] = times[part]
    job = {"input.streams": tmp_path / "scan", "map.nside": NSIDE, "map.frame": "equatorial"}
    job |= {"destripe.prior": "true", "destripe.baseline_s": 1, "noise.knee_hz": knee}
    output = ringscan("destripe", job, ranks=ranks)
    assert "not used" not in output.stderr
    pixel = hp.ang2pix(NSIDE, *pointing[:2], nest=True)
    excess = excess_power(output, *least_squares(pixel, [np.ones(times.size)], values, covariance, 6))
    assert excess.max() < 0.02


def test_detectors_of_a_continuous_scan_share_a_common_mode(ringscan, tmp_path):
    random, length, knee = np.random.default_rng(4), 400, 0.3
    f = np.fft.rfftfreq(1 << 14)[1:]
    common = scipy.linalg.toeplitz(np.fft.irfft(np.append(0, knee / f))[:length])
    covariance = np.eye(2 * length) + np.kron(np.ones((2, 2)), common)
    values = np.linalg.cholesky(covariance) @ random.normal(size=2 * length)
    pointing = np.array(random_pointing(random, length))
    path = write_toast(tmp_path / "scan.h5", pointing, {"signal": values.reshape(2, -1)})
    job = {"input.streams": path, "map.nside": NSIDE, "map.frame": "equatorial", "destripe.prior": "true"}
    output = ringscan("destripe", job, OPTIMAL, {"noise.knee_hz": 0, "noise.common_knee_hz": knee}, ranks=2)
    pixel = np.tile(hp.ang2pix(NSIDE, *pointing[:2], nest=True), 2)
    best = least_squares(pixel, [np.ones(pixel.size)], values, covariance, 2)
    assert excess_power(output, *best).max() < 0.02


@pytest.mark.parametrize("solver", ["direct", "assembled"])
def test_a_formed_matrix_takes_the_prior(ringscan, solver):
    job = {**SCAN, "destripe.baselines_per_ring": 4, "solver.tolerance": 1e-11}
    formed, iterated = ringscan("run", job, {"solver.method": solver}), ringscan("run", job)
    assert formed.summary["solver"]["method"] == solver
    expected = iterated["maps"]["baselines"]
    np.testing.assert_allclose(formed["maps"]["baselines"], expected, atol=1e-7 * expected.std())


def test_pairs_cannot_take_a_prior(ringscan):
    error = ringscan("run", SCAN, {"destripe.weights": "pairs"}, status=2).error
    assert "destripe.weights" in error and "destripe.prior" in error


def test_a_prior_names_what_it_assumes(ringscan):
    streams = ringscan("simulate", SMALL, {"noise.knee_hz": 0.2}).folder / "streams.h5"

    def said(**keys):
        keys = {key.replace("__", "."): value for key, value in keys.items()}
        return ringscan("destripe", {"input.streams": streams, "destripe.prior": True}, keys).stderr

    assert "warning" not in said(noise__fmin_hz=0.1)
    assert "allows it no 1/f noise" in said(noise__fmin_hz=0.3)
    assert "less than a sample" in said(destripe__baseline_s=0.01)
    with h5py.File(streams, "r+") as file:
        del file.attrs["spins_per_ring"], file.attrs["sample_time_s"], file["detectors"]
    warnings = said(noise__knee_hz=0.2)
    for assumed in ("scan.spins_per_ring = 120", "scan.spin_period_s = 60"):
        assert assumed in warnings
    assert "warning" not in said(scan__spins_per_ring=120, scan__spin_period_s=60, noise__knee_hz=0.2)


def test_files_weigh_a_quieter_part_of_a_ring_as_run_does(ringscan, tmp_path):
    (tmp_path / "quiet.csv").write_text(
        "first_ring,last_ring,first_sample,last_sample,noise_factor\n9,60,0,50,0.5\n"
    )
    settings = {"destripe.prior": True, "destripe.baselines_per_ring": 6}
    run = ringscan("run", SMALL, settings, {"flags.table": "quiet.csv"})
    again = ringscan("destripe", settings, {"input.streams": run.folder / "streams.h5"})
    np.testing.assert_allclose(again["maps"]["baselines"], run["maps"]["baselines"], rtol=0, atol=1e-10)
