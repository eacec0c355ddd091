"""Crossings that stay with their samples give the maps of those that travel, in bounded memory."""

import re

import h5py
import healpy as hp
import numpy as np
import pytest

from package import ringscan as package
from peer_files import random_pointing, write_toast
from program import PIXEL_SKY, SMALL, measures_memory
from ringscan._report.charts import _baseline_series

PLANE = {"instrument.detectors": "plane.csv", "map.stokes": "IQU"}
JOBS = {
    "plain": {"destripe.baselines_per_ring": 3},
    "long_passages": {
        "scan.samples_per_ring": 6000,
        "scan.rings": 12,
        "scan.step_arcmin": 1800,
        "map.nside": 1,
    },
    "two_rings": {"scan.rings": 2, "destripe.baselines_per_ring": 30, "scan.step_arcmin": 30},
    "unconnected": {
        "scan.rings": 12,
        "scan.step_arcmin": 1800,
        "destripe.baselines_per_ring": 40,
        "map.nside": 32,
    },
    "polarised": {**PLANE, "destripe.baselines_per_ring": 2, "sky.dipole": "true", "map.splits": "all"},
    "flagged": {
        **PLANE,
        "flags.table": "flags.csv",
        "flags.sample_fraction": 0.2,
        "flags.ring_fraction": 0.1,
    },
    "masked": {"destripe.mask": "mask.fits", "destripe.nside": 32, "flags.table": "flags.csv"},
    "holes": {
        "sky.map": "sky.fits",
        "beam.convolve": "true",
        "beam.fwhm_arcmin": 600,
        "map.frame": "galactic",
    },
    "cube": {"map.grid": "cube", "map.resolution": 4, "destripe.subtract": "dipole", "sky.dipole": "true"},
}


@pytest.fixture
def inputs(tmp_path):
    (tmp_path / "plane.csv").write_text(
        "name,phi_deg,polarisation_deg,net_uk_sqrt_s\na,0,0,100\nb,0,90,130\nc,90,45,150\nd,90,135,110\n"
    )
    (tmp_path / "flags.csv").write_text(
        "first_ring,last_ring,first_sample,last_sample,noise_factor\n"
        "3,9,20,70,3\n40,45,0,179,2\n50,52,0,99,\n"
    )
    height = hp.pix2vec(8, np.arange(768))[2]
    hp.write_map(tmp_path / "mask.fits", abs(height) > 0.3, coord="G", dtype=np.float32)
    sky = np.where(np.arange(768) % 50 == 0, hp.UNSEEN, 1e-4 * np.random.default_rng(1).normal(size=768))
    hp.write_map(tmp_path / "sky.fits", sky, coord="E", column_units="K_CMB")


def assert_same(found, expected):
    for file in ["maps", *(["nulls"] if "null_tests" in expected.summary else [])]:
        ours, theirs = found[file], expected[file]
        for name, values in theirs.items():
            if name != "condition":
                np.testing.assert_allclose(
                    ours[name], values, rtol=0, atol=3e-6 * np.nanmax(abs(values)), err_msg=name
                )
    for name in ("pairs", "baseline_groups", "samples", "observed_pixels"):
        assert found.summary[name] == expected.summary[name], name


@pytest.mark.quick
@pytest.mark.usefixtures("inputs")
@pytest.mark.parametrize("job", JOBS)
def test_every_layout_gives_the_same_maps(ringscan, job):
    settings = {**SMALL, "solver.method": "matrix-free", "solver.tolerance": 1e-11, **JOBS[job]}
    expected = ringscan("run", settings, {"solver.layout": "pixels"})
    for layout, ranks in (("samples", 2), ("streamed", 1), ("streamed", 3)):
        found = ringscan("run", settings, {"solver.layout": layout}, ranks=ranks)
        assert found.summary["solver"]["layout"] == layout
        assert_same(found, expected)
    for name, values in expected["streams"].items():
        np.testing.assert_allclose(found["streams"][name], values, rtol=0, atol=1e-6 * abs(values).max())

    own = {key: value for key, value in settings.items() if re.match("solver|map.sto|destripe.[bms]", key)}
    again = ringscan(
        "destripe",
        own,
        {"input.streams": expected.folder / "streams.h5", "solver.layout": "streamed"},
        ranks=2,
    )
    destriped = expected["maps"]["destriped"]
    np.testing.assert_allclose(
        again["maps"]["destriped"], destriped, rtol=0, atol=3e-6 * np.nanmax(abs(destriped))
    )
    np.testing.assert_allclose(again["maps"]["white"], expected["maps"]["white"], rtol=0, atol=2e-9)


@pytest.mark.usefixtures("inputs")
@pytest.mark.parametrize("job", ["plain", "two_rings", "unconnected", "flagged", "masked"])
@pytest.mark.parametrize("method, prior", [("optimal", False), ("optimal", True), ("baselines", True)])
def test_priors_and_the_optimal_map_work_with_the_samples(ringscan, job, method, prior):
    settings = {**SMALL, **JOBS[job], "destripe.method": method, "destripe.prior": prior}
    settings |= {"solver.tolerance": 1e-10, "noise.common_knee_hz": 0.01}
    expected = ringscan("run", settings, {"solver.layout": "pixels"})
    layout = "samples" if method == "optimal" else "streamed"
    assert_same(ringscan("run", settings, {"solver.layout": layout}, ranks=3), expected)


@pytest.mark.usefixtures("inputs")
def test_the_noise_factors_of_lost_rings_weigh_nothing(ringscan, tmp_path):
    header = "detector,first_ring,last_ring,first_sample,last_sample,noise_factor\nb,30,35,0,179,\n"
    (tmp_path / "lost.csv").write_text(header)
    (tmp_path / "both.csv").write_text(header + "b,30,35,10,170,2.5\n")
    settings = {**SMALL, **PLANE, "destripe.method": "optimal", "destripe.prior": True}
    settings |= {"noise.common_knee_hz": 0.05}
    expected = ringscan("run", settings, {"flags.table": "lost.csv"})
    for layout in ("pixels", "samples"):
        assert_same(ringscan("run", settings, {"flags.table": "both.csv", "solver.layout": layout}), expected)


def test_files_that_pass_the_limit_in_any_layout_get_a_warning(ringscan):
    streams = ringscan("simulate", SMALL).folder / "streams.h5"
    assert "needs about" in ringscan("destripe", {"input.streams": streams, "run.memory_limit_mb": 20}).stderr


@pytest.mark.quick
@pytest.mark.usefixtures("inputs")
def test_a_monte_carlo_resumes_in_another_layout(ringscan):
    settings = {**SMALL, **PLANE, "mc.count": 4}
    expected = ringscan("mc", settings)["mc"]
    ringscan("mc", settings, {"mc.count": 2, "solver.layout": "samples"}, out="mc")
    found = ringscan("mc", settings, {"solver.layout": "streamed", "mc.groups": 2}, out="mc", ranks=3)["mc"]
    np.testing.assert_allclose(found["chi2_destriped_q"], expected["chi2_destriped_q"], rtol=1e-5)
    np.testing.assert_allclose(found["residual_mean"], expected["residual_mean"], atol=1e-9)


def test_a_peer_s_scan_is_read_again_for_each_pass(ringscan, tmp_path):
    random = np.random.default_rng(4)
    pointing = random_pointing(random, 70_000)
    sky = 1e-4 * random.normal(size=(3, 48))
    i, q, u = sky[:, hp.ang2pix(2, *pointing[:2], nest=True)]
    offsets = 1e-3 * random.normal(size=(2, 700))
    values = i + q * np.cos(2 * pointing[2]) + u * np.sin(2 * pointing[2]) + offsets.repeat(100, axis=1)
    settings = {
        "input.streams": write_toast(tmp_path / "scan.h5", pointing, {"signal": values}),
        "map.nside": 2,
        "map.stokes": "IQU",
        "destripe.baseline_s": 100,
        "solver.layout": "streamed",
        "map.splits": "detector",
    }
    output = ringscan("destripe", settings, ranks=3)
    sky[0] += offsets.mean()
    np.testing.assert_allclose(output["maps"]["destriped"], sky, rtol=0, atol=1e-10)
    assert output.summary["null_tests"]["detector"]["rms_q_uk"] < 1e-4


def test_many_baselines_stay_with_their_samples(ringscan):
    def plan(*settings):
        text = ringscan("plan", *settings).stdout
        return re.findall(r"layout +(\w+)", text), [int(mb) for mb in re.findall(r"per rank +(\d+) MB", text)]

    assert plan()[0] == ["pixels", "pixels"]
    assert plan({"destripe.baselines_per_ring": 500})[0] == ["samples", "samples"]
    mission = {"scan.rings": 2_100_000, "scan.step_arcmin": 0.04, "destripe.baselines_per_ring": 600}
    few, many = (plan(mission, PIXEL_SKY, "--ranks", ranks)[1][0] for ranks in (1024, 4096))
    assert few < 2000 and many - 55 < (few - 55) / 2


@measures_memory
def test_files_four_times_the_memory_are_mapped(ringscan, tmp_path):
    """Ten samples a crossing. The pixels and the values are stored in 8 bytes each."""
    random = np.random.default_rng(5)
    rings, length = 720, 60_000
    sky, offsets = random.normal(size=12288), random.normal(size=rings)
    with h5py.File(tmp_path / "large.h5", "w") as file:
        file.attrs.update(grid="healpix", nside=32, ordering="nested", frame="galactic", units="K_CMB")
        pixel, total = (
            file.create_dataset(name, (rings, length), kind)
            for name, kind in [("pixel", "i8"), ("total", "f8")]
        )
        for ring in range(rings):
            pixel[ring] = seen = random.integers(0, 12288, length // 10).repeat(10)
            total[ring] = sky[seen] + offsets[ring]
    quarter_mb = (tmp_path / "large.h5").stat().st_size / 4e6
    output = ringscan("destripe", {"input.streams": "large.h5", "run.memory_limit_mb": quarter_mb})
    (tmp_path / "large.h5").unlink()
    assert output.summary["solver"]["layout"] == "streamed" and output.summary["peak_memory_mb"] < quarter_mb
    np.testing.assert_allclose(output["maps"]["destriped"][0], sky + offsets.mean(), rtol=0, atol=1e-7)


@pytest.mark.quick
@pytest.mark.parametrize(
    "other", [{"destripe.method": "optimal"}, {"solver.method": "direct"}, {"destripe.weights": "pairs"}]
)
def test_every_method_and_solver_streams(ringscan, other):
    held, streamed = (ringscan("run", SMALL, other, {"solver.layout": layout, "solver.tolerance": 1e-11})
                      for layout in ("pixels", "streamed"))
    assert streamed.summary["solver"]["layout"] == "streamed"
    difference = streamed["maps"]["destriped"] - held["maps"]["destriped"]
    assert np.nanmax(np.abs(difference / held["maps"]["sensitivity"])) < 1e-5


def test_the_report_draws_a_share_of_very_many_baselines(ringscan):
    many = {"scan.samples_per_ring": 4000, "destripe.baselines_per_ring": 4000, "destripe.prior": True}
    run = ringscan("run", SMALL, many, {"solver.tolerance": 0.1, "output.streams": False})
    axis, series, _ = _baseline_series(package.open(run.folder))
    assert "one ring in 3" in axis
    np.testing.assert_array_equal(series[0][1], run["maps"]["baselines"][0, ::3].ravel())
