"""`destripe` on continuous scans in ringscan's own layout, and the streams.h5 of such a scan."""

import re

import h5py
import healpy
import numpy as np
import pytest

from program import SOURCE

NSIDE = 4
RANDOM = np.random.default_rng(3)
# Two pieces at 600 samples a baseline, with a short baseline at the end.
SHAPE = (2, 8750)
THETA = np.arccos(RANDOM.uniform(-1, 1, SHAPE))
PHI, PSI = RANDOM.uniform(-np.pi, np.pi, (2, *SHAPE))
PIXEL = healpy.ang2pix(NSIDE, THETA, PHI, nest=True)
VALUES = RANDOM.normal(size=SHAPE) + 0.1 * RANDOM.normal(size=SHAPE).cumsum(axis=1)
DETECTOR, SAMPLE = np.indices(SHAPE)
ATTRIBUTES = {
    "scan_mode": "continuous",
    "sample_time_s": 0.1,
    "grid": "healpix",
    "nside": NSIDE,
    "ordering": "nested",
    "frame": "galactic",
    "units": "K_CMB",
}
MINUTE = {"destripe.baseline_s": 60}


def write(path, attributes={}, **arrays):
    with h5py.File(path, "w") as file:
        file.attrs.update({k: v for k, v in {**ATTRIBUTES, **attributes}.items() if v is not None})
        file.update(arrays)
    return path


def least_squares_map(baselines, weight=1.0, stokes=(1,)):
    """A dense fit of VALUES by pixels and each detector's offsets. A sample without weight is lost."""
    pixels = PIXEL[..., None] == np.arange(12 * NSIDE**2)
    labels = 2 * baselines + DETECTOR
    columns = [pixels * np.asarray(factor)[..., None] for factor in stokes]
    design = np.concatenate([*columns, labels[..., None] == np.unique(labels)], axis=-1, dtype=float)
    design = (design * np.asarray(weight)[..., None]).reshape(PIXEL.size, -1)
    solution = np.linalg.lstsq(design.T @ design, design.T @ (VALUES * weight).ravel(), rcond=1e-11)[0]
    return solution[: len(stokes) * pixels.shape[-1]].reshape(len(stokes), -1)


def assert_same_up_to_monopole(found, expected, tolerance=1e-6):
    difference = found - expected
    difference[0] -= difference[0].mean()
    np.testing.assert_allclose(difference, 0, atol=tolerance)


@pytest.mark.quick
def test_the_lines_of_the_manual_give_the_least_squares_map(ringscan, tmp_path, monkeypatch):
    page = (SOURCE / "docs/input.md").read_text().split("### Your own")[1]
    lines, command = re.search(r"```python\n(.*?)```\s+ringscan ([^\n]*)", page, re.S).groups()
    assert len(lines.splitlines()) <= 10
    monkeypatch.chdir(tmp_path)
    exec(lines, {"theta": THETA, "phi": PHI, "psi": PSI, "values": VALUES})
    maps = ringscan(*command.split())["maps"]
    expected = least_squares_map(SAMPLE // 600, stokes=(1, np.cos(2 * PSI), np.sin(2 * PSI)))
    assert_same_up_to_monopole(1e6 * maps["destriped"], expected)
    assert list(maps["baseline_samples"]) == 26 * [600] + 2 * [600, 350]
    assert list(maps["baseline_detector"]) == 13 * [0] + 13 * [1] + [0, 0, 1, 1]


@pytest.mark.parametrize("ranks, layout", [(1, "auto"), (4, "streamed")])
def test_files_of_any_shape_follow_each_other_with_their_flags(ringscan, tmp_path, ranks, layout):
    random = np.random.default_rng(4)
    sigma, flags = random.uniform(1, 3, SHAPE), random.random(SHAPE) < 0.2
    arrays = {
        "pixel": np.where(flags, 10**6, PIXEL),
        "total": np.where(flags, np.nan, VALUES),
        "sigma": sigma,
        "flags": flags,
    }
    files = [
        write(
            tmp_path / name,
            {"spin_period_s": 10},
            **{k: v[:, part].reshape(shape) for k, v in arrays.items()},
        )
        for name, part, shape in [
            ("b.h5", slice(8470), (2, 10, 7, 121)),
            ("a.h5", slice(8470, None), (2, -1)),
        ]
    ]
    (tmp_path / "flags.txt").write_text("ring, first_sample, last_sample\n0, 8000, 8299\n1, 10, 49\n")
    keys = {"destripe.baselines_per_ring": 3, "flags.table": "flags.txt", "solver.layout": layout}
    out = ringscan("destripe", {"input.streams": files}, keys, ranks=ranks)
    assert "not used" not in out.stderr
    kept = ~flags
    kept[:, 8000:8300] = kept[:, 8480:8520] = False
    baselines = np.where(SAMPLE < 8470, SAMPLE // 33, 1000 + (SAMPLE - 8470) // 33)
    np.testing.assert_array_equal(out["maps"]["hits"], np.bincount(PIXEL[kept]))
    assert_same_up_to_monopole(out["maps"]["destriped"], least_squares_map(baselines, kept / sigma))


def test_one_axis_is_one_detector_as_is_a_selected_row(ringscan, tmp_path):
    both = write(tmp_path / "both.h5", {"detector_names": "a\nb"}, pixel=PIXEL, total=VALUES)
    one = write(tmp_path / "one.h5", pixel=PIXEL[1], total=VALUES[1])
    expected = least_squares_map(SAMPLE // 600, DETECTOR == 1)
    for keys in ({"input.streams": one}, {"input.streams": both, "instrument.select": "b"}):
        assert_same_up_to_monopole(ringscan("destripe", keys, MINUTE)["maps"]["destriped"], expected)
    plan = ringscan("plan", {"input.streams": both}, MINUTE).stdout
    assert re.search(r"scan +continuous", plan) and re.search(r"samples +17500", plan)


@pytest.mark.parametrize("parts", [1, 35, 13])
def test_each_part_of_a_file_has_its_own_velocity(ringscan, tmp_path, parts):
    velocity = np.random.default_rng(5).normal(scale=15, size=(parts, 3))
    beam = healpy.ang2vec(THETA.ravel(), PHI.ravel()).reshape(*SHAPE, 3)
    dipole = 2.7255 * (beam * velocity[SAMPLE * parts // SHAPE[1]]).sum(axis=-1) / 299792.458
    path = write(tmp_path / "moving.h5", theta=THETA, phi=PHI, total=dipole, velocity_km_s=velocity)
    out = ringscan(
        "destripe", {"input.streams": path, "destripe.subtract": "orbital", "map.nside": 64}, MINUTE
    )
    # Most pixels hold one sample. The terms of second order, with the Sun's motion, are below 2 uK.
    assert np.nanmax(np.abs(out["maps"]["total"])) < 2e-6 < np.abs(dipole).max() / 20


@pytest.mark.quick
@pytest.mark.parametrize(
    "attributes, arrays, keys, words",
    [
        ({}, {}, {}, "set destripe.baseline_s"),
        ({"sample_time_s": None}, {}, MINUTE, "needs the attribute 'sample_time_s'"),
        ({"scan_mode": "drift"}, {}, MINUTE, "must be rings or continuous"),
        ({"spin_period_s": 1}, {}, {"destripe.baselines_per_ring": 50}, "a spin has 10 samples"),
        ({}, {"total": 1.0, "pixel": 1}, MINUTE, "is one number"),
        ({}, {"total": np.where(SAMPLE + DETECTOR == 8750, np.nan, 0)}, MINUTE, "detector 1, sample 8749"),
        ({}, {"velocity_km_s": np.ones(3)}, {**MINUTE, "destripe.subtract": "orbital"}, "must be (parts, 3)"),
        ({}, {}, {**MINUTE, "destripe.subtract": "orbital"}, "as the dataset /velocity_km_s"),
    ],
)
def test_a_faulty_file_is_refused(ringscan, tmp_path, attributes, arrays, keys, words):
    path = write(tmp_path / "bad.h5", attributes, **{"pixel": PIXEL, "total": VALUES, **arrays})
    assert words in ringscan("destripe", {"input.streams": path}, keys, status=2).error


def test_other_layouts_are_not_mixed_in(ringscan, tmp_path):
    own = write(tmp_path / "own.h5", pixel=PIXEL, total=VALUES)
    rings = write(tmp_path / "rings.h5", {"scan_mode": "rings"}, pixel=PIXEL, total=VALUES)
    peer = SOURCE / "tests/fixtures/peers/toast_plain_0.h5"
    for other, words in ((rings, "one holds rings"), (peer, "ringscan's own layout")):
        assert words in ringscan("destripe", {"input.streams": [own, other]}, MINUTE, status=2).error


# 43200 samples a detector: five whole pieces and a short one.
SCAN = {
    "scan.mode": "continuous",
    "scan.duration_days": 0.25,
    "scan.sample_rate_hz": 2,
    "scan.law": "precession",
    "scan.amplitude_deg": 45,
    "scan.alpha_deg": 50,
    "scan.phase_deg": 20,
    "scan.precession_period_s": 5000,
    "instrument.detectors": "plane.txt",
    "noise.knee_hz": 0.02,
    "map.nside": 8,
    "map.frame": "galactic",
    "sky.lmax": 32,
}


@pytest.fixture
def plane(tmp_path):
    (tmp_path / "plane.txt").write_text(
        "name, theta_deg, phi_deg, net_uk_sqrt_s\na, 1, 30, 50\nb, 3, 200, 80\n"
    )


@pytest.mark.quick
@pytest.mark.parametrize(
    "simulation, mapping, ranks",
    [
        (
            {"flags.sample_fraction": 0.1},
            {"destripe.baselines_per_ring": 2, "map.splits": "odd_even"},
            (3, 2),
        ),
        ({"plate.rpm": 7}, {**MINUTE, "map.stokes": "IQU", "destripe.nside": 16}, (2, 1)),
        ({"noise.common_knee_hz": 0.01}, {"destripe.baseline_s": 7, "destripe.prior": "true"}, (1, 3)),
        # Eleven and a half samples, which must round the same way.
        ({"scan.sample_rate_hz": 2.3}, {"destripe.baseline_s": 5}, (1, 1)),
        ({"scan.duration_days": 1.6}, {"destripe.method": "optimal"}, (2, 1)),
        ({"sky.dipole": "true"}, {"destripe.subtract": "dipole"}, (1, 2)),
        ({"sky.dipole": "true", "scan.law": "sinusoid"}, {"solver.layout": "streamed"}, (1, 1)),
    ],
)
def test_streams_give_the_maps_of_their_run(ringscan, plane, simulation, mapping, ranks):
    run = ringscan("run", SCAN, simulation, mapping, ranks=ranks[0])
    out = ringscan("destripe", {"input.streams": run.folder / "streams.h5"}, mapping, ranks=ranks[1])
    assert out.stderr.count("warning") <= run.stderr.count("warning")
    scan = {**SCAN, **simulation}
    samples = round(86400 * scan["scan.duration_days"] * scan["scan.sample_rate_hz"])
    assert run["streams"]["total"].shape == (2, samples)
    for file in ["maps", "nulls"] if "map.splits" in mapping else ["maps"]:
        found, expected = out[file], run[file]
        assert found.keys() == expected.keys()
        for name in expected:
            # A nanokelvin is a few roundings of the dipole in single precision.
            np.testing.assert_allclose(found[name], expected[name], rtol=1e-6, atol=1e-9, err_msg=name)


def test_flags_fall_on_a_file_as_on_its_simulation(ringscan, tmp_path, plane):
    (tmp_path / "flags.txt").write_text(
        "first_sample, last_sample, detector, noise_factor\n8000, 9000, a,\n9, 20000, b, 2\n"
    )
    flags = {"flags.table": "flags.txt", "flags.sample_fraction": 0.1, "flags.ring_fraction": 0.2}
    whole, flagged = ringscan("run", SCAN), ringscan("run", SCAN, flags, ranks=2)
    for keys in (
        {"input.streams": whole.folder / "streams.h5", **flags},
        {"input.streams": flagged.folder / "streams.h5"},
    ):
        found = ringscan("destripe", keys)["maps"]
        np.testing.assert_array_equal(found["hits"], flagged["maps"]["hits"])
        np.testing.assert_allclose(found["sensitivity"], flagged["maps"]["sensitivity"], rtol=1e-6)


def test_a_file_that_was_cut_has_lost_its_dipole(ringscan, plane):
    path = ringscan("run", SCAN, {"sky.dipole": "true"}).folder / "streams.h5"
    with h5py.File(path, "r+") as file:
        for name in ("pixel", "total", "white", "sky", "sigma"):
            file[name] = file.pop(name)[:, 1000:]
    assert (
        "/scan is not that of its 42200 samples"
        in ringscan("destripe", {"input.streams": path}, status=2).error
    )
