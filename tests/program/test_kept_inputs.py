"""An output folder can be run again wherever it is, without the files that it was made from."""

import shutil

import h5py
import healpy
import numpy as np
import pytest

from program import SMALL, datasets
from test_lost_results import running
from test_monte_carlo import assert_same_result, saved_count, wait_for_progress


@pytest.fixture
def job(tmp_path):
    """Settings that name files of every kind, two of them alike in name."""
    folder = tmp_path / "originals"
    (folder / "flags").mkdir(parents=True)
    (folder / "table.csv").write_text("name,theta_deg,knee_hz\na,0,0.05\nb,2,0.1\n")
    (folder / "flags/table.csv").write_text("ring\n3\n40\n")
    axes = "".join(f"{3 * ring},{5 * np.sin(ring / 7)}\n" for ring in range(120))
    (folder / "spin axes #1.csv").write_text("longitude_deg,latitude_deg\n" + axes)
    (folder / "cl.txt").write_text("".join(f"{ell} {1000 + ell}\n" for ell in range(2, 60)))
    healpy.write_map(folder / "mask.fits", np.arange(768) % 9 > 0, coord="E", dtype=np.float32)
    return {
        **SMALL,
        "instrument.detectors": folder / "table.csv",
        "flags.table": folder / "flags/table.csv",
        "scan.law": "table",
        "scan.table": folder / "spin axes #1.csv",
        "sky.spectrum": folder / "cl.txt",
        "sky.columns": "l,TT",
        "sky.unit": "Dl uK^2",
        "destripe.mask": folder / "mask.fits",
    }


def carry_away(folder):
    """Moves a folder, and deletes the originals."""
    shutil.rmtree(folder.parent / "originals", ignore_errors=True)
    return folder.rename(folder.with_name("copy of " + folder.name))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def assert_equal_files(one, other):
    ours, theirs = datasets(one), datasets(other)
    assert ours.keys() == theirs.keys()
    for name, values in ours.items():
        np.testing.assert_array_equal(values, theirs[name], err_msg=name)


@pytest.mark.quick
@pytest.mark.parametrize("command, result", [("run", "maps.h5"), ("simulate", "streams.h5")])
def test_a_copy_runs_again_elsewhere_and_in_place(ringscan, job, tmp_path, command, result):
    given = sorted(path.read_bytes() for path in job.values() if hasattr(path, "read_bytes"))
    copy = carry_away(ringscan(command, job, out="first").folder)
    text, kept = (copy / "settings.ini").read_text(), contents(copy / "inputs")
    assert sorted(kept.values()) == given and str(tmp_path) not in text
    again = ringscan(command, copy / "settings.ini").folder
    assert_equal_files(copy / result, again / result)

    # Without output.dir, the results go to the copy, and not to where it came from.
    ringscan(command, copy / "settings.ini", "--output.overwrite", out=copy)
    assert "\ndir = .\n" in text and contents(copy / "inputs") == kept
    assert_equal_files(copy / result, again / result)


@pytest.mark.parametrize("own_streams", [False, True])
def test_destripe_keeps_its_mask_and_small_streams(ringscan, job, own_streams):
    streams = ringscan("simulate", SMALL, out="first" if own_streams else "originals").folder / "streams.h5"
    settings = {"input.streams": streams, "destripe.mask": job["destripe.mask"], "output.overwrite": True}
    copy = carry_away(ringscan("destripe", settings, out="first").folder)
    assert len(list(copy.rglob("streams.h5"))) == 1
    assert_equal_files(copy / "maps.h5", ringscan("destripe", copy / "settings.ini").folder / "maps.h5")


def test_streams_that_link_to_other_files_stay_where_they_are(ringscan):
    folder = ringscan("simulate", SMALL).folder
    shutil.copy(folder / "streams.h5", folder / "linked.h5")
    with h5py.File(folder / "linked.h5", "r+") as file:
        del file["total"]
        file["total"] = h5py.ExternalLink("streams.h5", "total")
    first = ringscan("destripe", {"input.streams": folder / "linked.h5"}).folder
    assert "links to other files" in (first / "settings.ini").read_text()
    assert_equal_files(first / "maps.h5", ringscan("destripe", first / "settings.ini").folder / "maps.h5")


def test_a_killed_monte_carlo_goes_on_in_a_copy(ringscan, job, tmp_path):
    with running(ringscan, "mc", job, {"mc.count": 10**6, "mc.checkpoint_s": 0}, out="first") as process:
        wait_for_progress(process, tmp_path / "first")
    saved = saved_count(tmp_path / "first")
    whole = ringscan("mc", job, {"mc.count": saved + 4})
    copy = carry_away(tmp_path / "first")
    ringscan("mc", copy / "settings.ini", {"mc.count": saved + 2}, out=copy)
    extended = ringscan("mc", copy / "settings.ini", {"mc.count": saved + 4}, out=copy, ranks=2)
    assert f"{saved + 2} of" in extended.stderr
    assert_same_result(whole, extended)

    kept = contents(copy / "inputs")
    replaced = ringscan("mc", copy / "settings.ini", {"mc.count": 2, "output.overwrite": True}, out=copy)
    assert replaced.summary["realisations"] == 2 and contents(copy / "inputs") == kept


def test_cases_of_a_study_and_their_merge_run_again(ringscan, job):
    study = carry_away(ringscan("study", job, {"mc.count": 2}, "--vary", "mc.first=0,2", out="first").folder)
    shutil.rmtree(study / "mc.first=0/inputs")
    merged = ringscan("merge", str(study / "mc.first=0"), str(study / "mc.first=2"), ranks=2)
    assert "no copy" in ringscan("merge", str(study / "mc.first=0")).stderr
    case = ringscan("mc", study / "mc.first=2/settings.ini")
    shutil.rmtree(study)
    assert_same_result(merged, ringscan("mc", merged.folder / "settings.ini"))
    np.testing.assert_array_equal(case["mc"]["chi2_total"], merged["mc"]["chi2_total"][2:])


def test_a_large_file_is_named_and_not_kept(ringscan, tmp_path):
    healpy.write_map(
        tmp_path / "sky.fits", np.zeros(12 * 512**2), coord="E", column_units="K_CMB", dtype=float
    )
    folder = ringscan("simulate", SMALL, {"sky.map": "sky.fits"}).folder
    assert f"the limit is 16 MB.\nmap = {tmp_path}/sky.fits\n" in (folder / "settings.ini").read_text()
    assert not (folder / "inputs").exists()


def test_the_users_own_files_are_never_deleted(ringscan, job, tmp_path):
    inputs = tmp_path / "work/inputs"
    inputs.mkdir(parents=True)
    shutil.copy(job["instrument.detectors"], inputs / "table.csv")
    (inputs / "cl.txt").write_text("another spectrum")
    own = contents(inputs)
    ringscan("simulate", job, {"instrument.detectors": inputs / "table.csv"}, out="work")
    assert len(contents(inputs)) == 7
    own["mask.fits"] = b"changed by the user"
    (inputs / "mask.fits").write_bytes(own["mask.fits"])
    ringscan("simulate", SMALL, "--output.overwrite", out="work")
    assert contents(inputs) == own


def test_the_copy_is_what_the_job_read(ringscan, job, tmp_path):
    given = {key: job[key].read_bytes() for key in ("instrument.detectors", "flags.table")}
    with running(ringscan, "mc", job, {"mc.count": 150, "mc.checkpoint_s": 0}, out="first") as process:
        wait_for_progress(process, tmp_path / "first")
        for key in given:
            job[key].write_text("changed")
        assert process.wait(120) == 0
    assert set(given.values()) <= set(contents(tmp_path / "first/inputs").values())
