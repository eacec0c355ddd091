"""A Monte Carlo records a realisation whose noise fit or calibration fails, and goes on."""

import csv
import shutil

import h5py
import numpy as np
import pytest

from literal_sky import RINGS
from package import ringscan as package
from ringscan._report import contents

SCAN = {**RINGS, "map.nside": 4, "beam.convolve": "false", "sky.interpolate": "false"}
# The knee is so near the Nyquist frequency that only some draws show a white level.
NOISE = {**SCAN, "destripe.noise": "estimate", "noise.knee_hz": 2}
COUNT = 8


@pytest.fixture(scope="module")
def whole(shared_ringscan):
    return shared_ringscan("mc", NOISE, {"mc.count": COUNT, "mc.maps": "true"})


def failed(run):
    return [each["realisation"] for each in run.summary["failures"]]


@pytest.mark.quick
def test_the_failed_are_those_that_run_refuses_and_the_statistics_are_of_the_others(ringscan, whole):
    assert 0 < len(failed(whole)) == whole.summary["failed_realisations"] < COUNT
    good = {}
    for number in range(COUNT):
        job = (NOISE, {"run.realisation": number, "output.streams": "false"})
        if number in failed(whole):
            reason = whole.summary["failures"][failed(whole).index(number)]["reason"]
            assert reason in ringscan("run", *job, status=2).error
        else:
            good[number] = ringscan("run", *job).summary["chi2_destriped"]
    assert whole.summary["realisations"] == len(good) and list(whole["mc"]["realisation"]) == list(good)
    assert whole.summary["chi2_destriped"] == pytest.approx(np.mean(list(good.values())), rel=1e-4)


def test_every_product_says_so(whole, tmp_path):
    first = whole.summary["failures"][0]
    assert f"realisation {first['realisation']} has failed" in whole.stderr
    assert "failed, and left out" in whole.stdout and first["reason"] in whole.stdout
    for name in ("mc", "checkpoint"):
        with h5py.File(whole.folder / f"{name}.h5") as file:
            assert list(file["failed_realisation"]) == failed(whole)
            assert file.attrs["failure_reasons"].split("\n")[0] == first["reason"]
    shutil.copy(whole.folder / "checkpoint.h5", tmp_path)
    for folder in (whole.folder, tmp_path):
        output = package.open(folder)
        assert list(output.failures) == failed(whole) and f"{len(failed(whole))} failed" in repr(output)
        with pytest.raises(package.FolderError, match="has failed.*no white level"):
            output.realisation(first["realisation"])
    page = contents.write_report(package.open(whole.folder)).read_text()
    assert "Failed realisations" in page and "no white level" in page


def test_groups_resuming_and_merging_keep_the_list_and_retry_nothing(ringscan, whole):
    grouped = {"mc.groups": 2, "mc.count": COUNT - 2}
    ringscan("mc", NOISE, grouped, out="grown", ranks=3)
    again = ringscan("mc", NOISE, grouped, out="grown", ranks=2)
    assert "is left out" not in again.stderr and "seconds_per_realisation" not in again.summary
    grown = ringscan("mc", NOISE, {"mc.count": COUNT}, out="grown")

    lone = failed(whole)[0]
    parts = {"lone": (lone, 1), "before": (0, lone), "after": (lone + 1, COUNT - lone - 1)}
    parts = {name: part for name, part in parts.items() if part[1] > 0}
    for name, (first, count) in parts.items():
        status = 1 if set(range(first, first + count)) <= set(failed(whole)) else 0
        ringscan("mc", NOISE, {"mc.first": first, "mc.count": count}, out=name, status=status)
    merged = ringscan("merge", *parts, ranks=2)
    assert merged.summary["gaps"] == []
    for run in (grown, merged):
        assert run.summary["failures"] == whole.summary["failures"]
        assert run.summary["chi2_destriped"] == pytest.approx(whole.summary["chi2_destriped"], rel=1e-4)


def test_a_study_counts_them_for_each_case(ringscan, whole):
    study = ringscan("study", NOISE, {"mc.count": COUNT}, "--vary", "run.seed=1,2")
    with open(study.folder / "study.csv") as file:
        rows = list(csv.DictReader(file))
    assert int(rows[0]["failed_realisations"]) == len(failed(whole)) and "failed, left out" in study.stdout
    assert all(int(row["realisations"]) + int(row["failed_realisations"]) == COUNT for row in rows)


def test_a_job_in_which_all_calibrations_fail_ends_with_the_cause(ringscan):
    job = (SCAN, {"sky.dipole": "true", "calibrate.period_days": 0.5, "mc.count": 3, "gain.constant": 1e-7})
    for tries, more in [(3, {}), (0, {}), (3, {"solver.max_iterations": 5000})]:
        run = ringscan("mc", *job, more, out="hopeless", ranks=2, status=1)
        assert "all 3 realisations have failed" in run.error and "dipole" in run.error
        assert run.stderr.count("has failed, and is left out") == tries


def test_an_error_that_is_not_a_realisations_own_stops_the_job(ringscan, tmp_path):
    (tmp_path / "flags.csv").write_text("first_ring,last_ring\n1,23\n")
    run = ringscan("mc", NOISE, {"mc.count": 3, "flags.table": "flags.csv"}, status=2)
    assert "flags and the mask leave it only" in run.error and "has failed" not in run.stderr
    run = ringscan("mc", NOISE, {"mc.count": 3, "solver.max_iterations": 1}, status=1)
    assert "converge" in run.error and "has failed" not in run.stderr
