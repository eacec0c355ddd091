"""Files of format version 1 keep opening, and those of a newer format are refused."""

import json
import shutil


import h5py
import numpy as np
import pytest

from package import ringscan as package
from program import PIXEL_SKY, SOURCE, datasets

FORMAT_1 = SOURCE / "tests/fixtures/format1"


def copy_of(name, folder, format_version=1):
    folder.mkdir(exist_ok=True)
    shutil.copy(FORMAT_1 / name, folder)
    with h5py.File(folder / name, "r+") as file:
        file.attrs["format_version"] = format_version
    return folder / name


@pytest.mark.quick
def test_streams_still_give_their_maps(ringscan):
    run = ringscan("destripe", {"input.streams": FORMAT_1 / "streams.h5"}, ranks=2)
    for name, values in datasets(FORMAT_1 / "maps.h5").items():
        np.testing.assert_allclose(run["maps"][name], values, rtol=0, atol=1e-11, err_msg=name)
    stored = json.loads((FORMAT_1 / "summary.json").read_text())
    assert run.summary["chi2_destriped"] == pytest.approx(stored["chi2_destriped"], rel=1e-6)


@pytest.mark.quick
def test_the_package_opens_the_maps():
    np.testing.assert_array_equal(
        package.open(FORMAT_1).maps["destriped"], datasets(FORMAT_1 / "maps.h5")["destriped"]
    )


@pytest.mark.quick
def test_a_checkpoint_still_merges_and_resumes(ringscan, tmp_path):
    copy_of("checkpoint.h5", tmp_path / "old")
    merged = ringscan("merge", "old", ranks=2)["mc"]
    for name, values in datasets(FORMAT_1 / "mc.h5").items():
        np.testing.assert_allclose(merged[name], values, rtol=1e-12, err_msg=name)

    resumed = ringscan("mc", FORMAT_1 / "job.ini", {"mc.count": 5}, out="old")
    fresh = ringscan("mc", FORMAT_1 / "job.ini", {"mc.count": 5, "destripe.prior": "false"}, PIXEL_SKY)
    assert "3 of 5" in resumed.stderr
    np.testing.assert_allclose(
        resumed["mc"]["residual_variance"], fresh["mc"]["residual_variance"], rtol=1e-4
    )


@pytest.mark.quick
def test_a_newer_format_is_refused_by_name(ringscan, tmp_path):
    streams = copy_of("streams.h5", tmp_path / "new", format_version=2)
    checkpoint = copy_of("checkpoint.h5", tmp_path / "newer", format_version=2)
    for path, result in (
        (streams, ringscan("destripe", {"input.streams": streams}, status=2)),
        (checkpoint, ringscan("mc", FORMAT_1 / "job.ini", out="newer", status=2)),
    ):
        assert path.name in result.error and "format" in result.error and "2" in result.error
