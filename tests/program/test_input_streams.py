"""`destripe` on other people's files."""

import json
import shutil

import h5py
import healpy
import numpy as np
import pytest

from program import SOURCE

PEERS = SOURCE / "tests/fixtures/peers"
NSIDE = 4
RANDOM = np.random.default_rng(1)
SKY = RANDOM.normal(size=(3, 12 * NSIDE**2))
SHAPE = (2, 15, 400)
THETA = np.arccos(RANDOM.uniform(-1, 1, SHAPE))
PHI, PSI = RANDOM.uniform(-np.pi, np.pi, (2, *SHAPE))
NESTED = healpy.ang2pix(NSIDE, THETA, PHI, nest=True)
OFFSETS = RANDOM.normal(scale=10, size=(*SHAPE[:2], 1))
ATTRIBUTES = {"grid": "healpix", "nside": NSIDE, "ordering": "nested", "frame": "ecliptic", "units": "K_CMB"}


def write(path, attributes=ATTRIBUTES, **arrays):
    with h5py.File(path, "w") as file:
        file.attrs.update(attributes)
        for name, values in arrays.items():
            file.create_dataset(name, data=values, compression="gzip")
    return path


def assert_same_up_to_monopole(found, expected, tolerance):
    difference = found - expected
    difference[0] -= difference[0].mean()
    np.testing.assert_allclose(difference, 0, atol=tolerance)


def least_squares_map(pixels, values, sigma, baselines):
    """The map of a dense fit of pixels and offsets together, for the pixels that were seen."""
    keep = pixels >= 0
    columns = [labels[keep, None] == np.unique(labels[keep]) for labels in (pixels, baselines)]
    solution = np.linalg.lstsq(np.hstack(columns) / sigma[keep, None], (values / sigma)[keep], rcond=None)[0]
    return solution[None, : columns[0].shape[1]]


@pytest.mark.parametrize("detectors, warns", [(2, False), (16, True)])
def test_long_compressed_chunks_are_kept_or_warned_of(ringscan, tmp_path, detectors, warns):
    """A chunk may reach past the data, so these small files have chunks of 35 MB."""
    pixel = np.resize(NESTED[:, :, :20], (detectors, 60, 20))
    path = write(tmp_path / "long.h5", pixel=pixel)
    with h5py.File(path, "a") as file:
        total = SKY[0, pixel] + np.resize(OFFSETS, (detectors, 60, 1))
        file.create_dataset("total", data=total, compression="gzip", compression_opts=1,
                            chunks=(1, 220_000, 20), maxshape=(detectors, None, 20))
    run = ringscan("destripe", {"input.streams": path, "solver.tolerance": 1e-10})
    assert run.stderr.count("h5repack") == warns
    with h5py.File(run.folder / "maps.h5") as maps:
        seen = np.unique(pixel)
        assert_same_up_to_monopole(maps["destriped"][()][:, seen], SKY[:1, seen], 1e-5)


@pytest.mark.quick
def test_ten_lines_of_h5py_are_enough(ringscan, tmp_path):
    attributes = {
        **ATTRIBUTES,
        "ordering": np.bytes_("RING"),
        "nside": np.array([NSIDE], np.uint8),
        "units": "uK",
    }
    path = write(
        tmp_path / "mine.h5",
        attributes,
        pixel=healpy.nest2ring(NSIDE, NESTED[0]).astype(">u2"),
        total=(SKY[0, NESTED] + OFFSETS)[0].astype(np.float32),
    )
    out = ringscan("destripe", {"input.streams": path})
    assert_same_up_to_monopole(out["maps"]["destriped"], 1e-6 * SKY[:1], 1e-11)


@pytest.mark.parametrize("stated", [{}, {"sigma": np.ones(SHAPE)}])
def test_a_null_test_has_a_chi2_only_if_the_noise_is_stated(ringscan, tmp_path, stated):
    total = OFFSETS + np.random.default_rng(2).normal(size=SHAPE)
    path = write(tmp_path / "mine.h5", pixel=NESTED, total=total, **stated)
    summary = ringscan("destripe", {"input.streams": path, "map.splits": "odd_even"}).summary
    null = summary["null_tests"]["odd_even"]
    if stated:
        assert null["rms_uk"] == pytest.approx(null["rms_white_uk"], rel=0.3) and 0.5 < null["chi2"] < 2
    else:
        assert null["rms_uk"] > 0 and null["rms_white_uk"] is None and null["chi2"] is None


@pytest.mark.quick
def test_many_files_with_flags_and_sigma_give_the_least_squares_map(ringscan, tmp_path):
    random = np.random.default_rng(2)
    sigma = random.uniform(1, 3, SHAPE)
    pixel = np.where(random.random(SHAPE) < 0.8, -1, NESTED)
    total = np.where(pixel < 0, np.nan, OFFSETS + sigma * random.normal(size=SHAPE))
    files = [
        write(tmp_path / f"part {k}.h5", pixel=pixel[:, rings], total=total[:, rings], sigma=sigma[:, rings])
        for k, rings in enumerate([slice(0, 1), slice(1, 12), slice(12, 15)])
    ]
    out = ringscan("destripe", {"input.streams": files, "destripe.baselines_per_ring": 2}, ranks=3)
    expected = least_squares_map(pixel, total, sigma, np.arange(pixel.size).reshape(SHAPE) // 200)
    assert_same_up_to_monopole(out["maps"]["destriped"], expected, 1e-5)


def test_angles_give_a_polarised_map_and_the_settings_repeat_it(ringscan, tmp_path):
    i, q, u = SKY[:, NESTED]
    path = write(
        tmp_path / "angles.h5",
        {"frame": "galactic", "units": "K_RJ"},
        theta=THETA,
        phi=PHI,
        psi=PSI,
        total=i + q * np.cos(2 * PSI) + u * np.sin(2 * PSI) + OFFSETS,
    )
    out = ringscan("destripe", {"input.streams": path, "map.nside": NSIDE, "map.stokes": "IQU"}, ranks=2)
    again = ringscan("destripe", out.folder / "settings.ini")
    for each in (out, again):
        assert_same_up_to_monopole(each["maps"]["destriped"], SKY, 1e-5)
        with h5py.File(each.folder / "maps.h5") as maps:
            assert (maps.attrs["frame"], maps.attrs["units"]) == ("galactic", "K_RJ")


@pytest.mark.quick
@pytest.mark.parametrize("peer, values_name, ranks", [("toast", "detdata/signal", 3), ("litebird", "tod", 2)])
def test_a_peers_files_give_the_least_squares_map_of_its_own_pointing(ringscan, peer, values_name, ranks):
    files = [PEERS / f"{peer}_plate_{k}.h5" for k in range(2)]
    out = ringscan(
        "destripe",
        {"input.streams": files, "destripe.baseline_s": 1000, "map.nside": 2, "map.frame": "galactic"},
        ranks=ranks,
    )
    values = np.hstack([h5py.File(path)[values_name][()] for path in files])
    pixels = h5py.File(PEERS / f"{peer}_plate_reference.h5")["pixel"][()] >> 14
    detector, sample = np.indices(pixels.shape)
    baselines = 2 * detector + sample // (pixels.shape[1] // 2)
    expected = least_squares_map(pixels, values, 50.0 + 10 * detector, baselines)
    seen = np.isfinite(out["maps"]["destriped"][0])
    np.testing.assert_array_equal(np.flatnonzero(seen), np.unique(pixels[pixels >= 0]))
    assert_same_up_to_monopole(out["maps"]["destriped"][:, seen], expected, 1e-4 * expected.std())


def test_toast_detectors_that_are_flagged_or_weightless_are_left_out(ringscan, tmp_path):
    path = shutil.copy(PEERS / "toast_plain_0.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        file.attrs["observation_detector_flags"] = json.dumps({"d0": 0, "d1": 1, "d2": 8, "d3": 0})
        file["metadata/noise_model/detector_weights"][3] = ("d3", 0)
        file["detdata/signal"][1::2] = np.nan
    out = ringscan("destripe", {"input.streams": path, "destripe.method": "optimal", "map.nside": 2})
    assert out.summary["detectors"] == 2
    assert out["maps"]["hits"].sum() == 2 * (61 - 6)
    assert "equatorial pointing (assumed" in out.stderr


def lose_the_signal(file):
    del file["detdata/signal"]
    file.create_group("detdata/signal")


def make_newer(file):
    file.attrs["toast_format_version"] = 3


def outlast_the_pointing(file):
    file["tod"].attrs["start_time"] = 5000.0


@pytest.mark.parametrize(
    "name, spoil, message",
    [
        ("toast_plain_0.h5", lose_the_signal, "/detdata/signal/compressed is missing"),
        ("toast_plain_0.h5", make_newer, "toast_format_version 3"),
        ("litebird_plain_0.h5", outlast_the_pointing, "the samples lie from 4000 s"),
    ],
)
def test_a_peers_file_that_cannot_be_read_says_why(ringscan, tmp_path, name, spoil, message):
    path = shutil.copy(PEERS / name, tmp_path)
    with h5py.File(path, "r+") as file:
        spoil(file)
    error = ringscan("destripe", {"input.streams": path, "destripe.baseline_s": 5}, status=2).error
    assert name in error and message in error


@pytest.mark.quick
@pytest.mark.parametrize(
    "fault, message", [("cut short", "truncated"), ("nan", "detector 1, ring 14, sample 7")]
)
def test_a_fault_that_one_rank_meets_is_reported_once(ringscan, tmp_path, fault, message):
    total = np.zeros(SHAPE)
    good = write(tmp_path / "good.h5", pixel=NESTED, total=total)
    total[1, 14, 7] = np.nan
    bad = write(tmp_path / "bad.h5", pixel=NESTED, total=total)
    if fault == "cut short":
        bad.write_bytes(bad.read_bytes()[:-100])
    out = ringscan("destripe", {"input.streams": [good, bad]}, ranks=3, status=2)
    assert "bad.h5" in out.error and message in out.error
    assert "HDF5-DIAG" not in out.stderr and not (out.folder / "maps.h5").exists()


def test_a_file_of_flagged_samples_alone_is_refused(ringscan, tmp_path):
    path = write(tmp_path / "lost.h5", pixel=np.full(SHAPE, -1), total=np.zeros(SHAPE))
    assert "every sample is flagged" in ringscan("destripe", {"input.streams": path}, ranks=2, status=2).error
