"""The Python package: opening folders, the cube's numbering, and the examples in the docs."""

import json
import re
import shutil

import h5py
import healpy
import numpy as np
import pytest

from package import needs_engine, ringscan as package
from program import SMALL, SOURCE, public_data

CUBE = {
    **{key: value for key, value in SMALL.items() if key != "map.nside"},
    "map.grid": "cube",
    "map.resolution": 6,
    "beam.theta_deg": 0,
}


@pytest.fixture(scope="module")
def run(shared_ringscan):
    return shared_ringscan("run", SMALL, {"map.splits": "survey"}, out="ringscan-out")


@pytest.fixture(scope="module")
def cube(shared_ringscan):
    return shared_ringscan("run", CUBE, out="cube-out")


@pytest.fixture(scope="module")
def study(shared_ringscan):
    return shared_ringscan(
        "study", SMALL, {"mc.count": 3, "mc.spectra": True, "mc.maps": True}, "--vary", "scan.alpha_deg=80,85"
    )


@pytest.mark.quick
def test_a_run_opens_as_the_arrays_of_its_files(run):
    out = package.open(run.folder)
    assert (out.command, out.complete, out.summary) == ("run", True, run.summary)
    assert (out.attrs["nside"], out.settings["scan.rings"]) == (16, "120")
    assert "map.resolution" not in out.settings and not out.mc and not out.cases
    for name in ("maps", "nulls", "streams"):
        np.testing.assert_equal(
            {key: np.asarray(value) for key, value in getattr(out, name).items()}, run[name]
        )
    with pytest.raises(KeyError, match="maps.h5.*'absent'"):
        out.maps["absent"]


def test_streams_stay_on_disk(run, tmp_path):
    shutil.copytree(run.folder, tmp_path / "copy")
    with h5py.File(tmp_path / "copy/streams.h5", "r+") as file:
        file.create_dataset("huge", (1, 10**7, 10**6), "f4", chunks=(1, 1, 1000), fillvalue=3)
    huge = package.open(tmp_path / "copy").streams["huge"]
    assert huge.shape == (1, 10**7, 10**6) and huge[0, -1, :2].tolist() == [3, 3]


@pytest.mark.quick
def test_a_study_opens_its_cases(study):
    cases = list(package.open(study.folder).cases.values())
    assert [case.settings["scan.alpha_deg"] for case in cases] == ["80", "85"]
    assert cases[1].mc["chi2_total"].mean() == pytest.approx(study.summary["cases"][1]["chi2_total"])
    assert cases[1].realisation(2)["destriped"].shape == (1, 3072)
    with pytest.raises(package.FolderError, match="maps_000003.h5"):
        cases[1].realisation(3)


@pytest.mark.quick
@needs_engine
def test_a_checkpoint_gives_what_the_finished_mc_gives(study, tmp_path):
    finished = package.open(study.folder).cases["scan.alpha_deg=80"]
    shutil.copy(finished.path / "checkpoint.h5", tmp_path)
    out = package.open(tmp_path)
    assert (out.command, out.complete, out.summary["realisations"]) == ("mc", False, 3)
    assert "spectra/noise_total_scatter" in finished.mc
    for name, values in finished.mc.items():
        np.testing.assert_allclose(
            out.mc[name], values, rtol=1e-6, atol=1e-9 * np.nanmax(np.abs(values)), err_msg=name
        )


@pytest.mark.parametrize("name", ["summary.json", "maps.h5"])
def test_a_newer_format_is_refused_by_name(run, tmp_path, name):
    folder = shutil.copytree(run.folder, tmp_path / "copy")
    if name == "summary.json":
        (folder / name).write_text(json.dumps({**run.summary, "format_version": 2}))
    else:
        with h5py.File(folder / name, "r+") as file:
            file.attrs["format_version"] = 2
    with pytest.raises(package.FolderError, match=f"{name}' has format_version 2"):
        package.open(folder)


@needs_engine
def test_cube_pixels_are_those_of_cobe():
    def pixels(resolution, longitude, latitude):
        return package.cube_pixel(resolution, *healpy.ang2vec(longitude, latitude, lonlat=True).T)

    table = np.genfromtxt(public_data("cobe/direction_to_pixel.csv"), delimiter=",", names=True)
    centres = np.genfromtxt(public_data("cobe/pixel_centres.csv"), delimiter=",", names=True)
    for resolution in (6, 9, 10, 11):
        some = centres[centres["resolution"] == resolution]
        for rows, expected in ((table, table[f"pix_res{resolution}"]), (some, some["pixel"])):
            assert len(rows) > 0
            np.testing.assert_array_equal(
                pixels(resolution, rows["ecl_lon_deg"], rows["ecl_lat_deg"]), expected
            )


@needs_engine
def test_cube_pixels_are_nested_faces_of_nearly_equal_area():
    axes = np.array([(0, 0, 1), (1, 0, 0), (0, 1, 0), (-1, 0, 0), (0, -1, 0), (0, 0, -1)])
    np.testing.assert_array_equal(package.cube_pixel(1, *axes.T), range(6))
    # On face 1 the lowest bit is east, and the next is north.
    np.testing.assert_array_equal(package.cube_pixel(2, 3, [-1, 1, -1, 1], [-1, -1, 1, 1]), [4, 5, 6, 7])
    even = healpy.pix2vec(256, np.arange(786432))
    coarse = package.cube_pixel(3, *even)
    np.testing.assert_array_equal(package.cube_pixel(9, *even) >> 12, coarse)
    np.testing.assert_allclose(np.bincount(coarse), 786432 / 96, rtol=0.02)


@pytest.mark.quick
@needs_engine
def test_cube_pixels_are_those_of_the_program(cube):
    streams = package.open(cube.folder).streams
    axis = np.asarray(streams["spin_axis"])[:, None]
    north, phase, alpha = np.array([0, 0, 1]), np.arange(180)[:, None] * np.pi / 90, np.radians(85)
    outward = np.cos(phase) * north + np.sin(phase) * np.cross(north, axis)
    beam = np.cos(alpha) * axis + np.sin(alpha) * outward
    # Samples on a pixel's edge may round either way.
    nudged = [
        package.cube_pixel(6, *np.moveaxis(beam + 1e-6 * np.array([x, 2 * y, 4 * z]), -1, 0))
        for x in (-1, 1)
        for y in (-1, 1)
        for z in (-1, 1)
    ]
    assert np.any(np.array(nudged) == streams["pixel"][0], axis=0).all()


@pytest.mark.parametrize("arguments", [(0, 1, 0, 0), (16, 1, 0, 0), (6, 0, 0, 0), (6, np.nan, 1, 0)])
def test_cube_pixel_refuses_nonsense(arguments):
    with pytest.raises(ValueError):
        package.cube_pixel(*arguments)


@pytest.mark.quick
@needs_engine
def test_the_examples_in_the_docs_work(run, cube, monkeypatch):
    monkeypatch.chdir(run.folder.parent)
    examples = re.findall(r"```python\n(.*?)```", (SOURCE / "docs/python.md").read_text(), re.DOTALL)
    reading, resampling, alone = results = [{} for _ in examples]
    for example, names in zip(examples, results):
        exec(example, names)
    assert 1e6 * np.nanstd(reading["noise"]) == pytest.approx(run.summary["residual_destriped_uk"], rel=1e-3)
    assert np.nanstd(resampling["resampled"]) == pytest.approx(np.nanstd(cube["maps"]["destriped"]), rel=0.02)
    assert "ringscan" not in alone
    np.testing.assert_allclose(alone["destriped"], alone["from_fits"], rtol=1e-6)
