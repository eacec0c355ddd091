"""`mc`, `merge` and `study`: their statistics, and that nothing finished is ever lost."""

import csv
import os
import random
import resource
import signal
import time

import h5py
import numpy as np
import pytest

from program import SMALL, datasets

KEPT = {**SMALL, "mc.count": 12, "mc.maps": True, "mc.spectra": True}
LONG = {**SMALL, "mc.count": 600, "mc.checkpoint_s": 0.05}


@pytest.fixture(scope="module")
def whole(shared_ringscan):
    return shared_ringscan("mc", KEPT, ranks=2)


@pytest.fixture(scope="module")
def unbroken(shared_ringscan):
    return shared_ringscan("mc", LONG, {"mc.checkpoint_s": 100})


def assert_same_result(one, other):
    ours, theirs = one["mc"], other["mc"]
    assert ours.keys() == theirs.keys()
    for name, values in ours.items():
        np.testing.assert_allclose(
            values, theirs[name], rtol=0, atol=1e-6 * np.nanmax(abs(values)), err_msg=name
        )
    for row, other_row in zip(one.summary["averaging"], other.summary["averaging"], strict=True):
        assert row == pytest.approx(other_row, rel=1e-6)


def saved_count(folder):
    path = folder / "checkpoint.h5"
    return len(datasets(path)["realisation"]) if path.exists() else 0


def wait_for_progress(process, folder):
    before = saved_count(folder)
    while saved_count(folder) == before:
        assert process.poll() is None, process.communicate()[1]
        time.sleep(0.005)


@pytest.mark.quick
def test_statistics_are_those_of_the_single_maps(whole):
    singles = [datasets(path) for path in sorted(whole.folder.glob("realisations/*.h5"))]
    assert len(singles) == 12
    noise = {}
    for name in ("white", "destriped"):
        noise[name] = np.array([maps[name] - maps["sky"] for maps in singles])
        noise[name] -= np.nanmean(noise[name], axis=2, keepdims=True)
    result, summary = whole["mc"], whole.summary
    np.testing.assert_allclose(result["residual_mean"], noise["destriped"].mean(axis=0), rtol=0, atol=1e-15)
    np.testing.assert_allclose(result["residual_variance"], noise["destriped"].var(axis=0, ddof=1), rtol=1e-9)
    chi2 = result["chi2_destriped"]
    assert (summary["chi2_destriped"], summary["chi2_destriped_error"]) == pytest.approx(
        (chi2.mean(), chi2.std(ddof=1) / 12**0.5)
    )

    stripes = noise["destriped"] - noise["white"]
    pair_averages = [(stripes[i] + stripes[j]) / 2 for i in range(12) for j in range(i)]
    assert [row["count"] for row in summary["averaging"]] == [1, 2, 4, 8]
    assert summary["averaging"][1]["stripes_destriped_uk"] == pytest.approx(
        1e6 * np.sqrt(np.nanmean(np.square(pair_averages)))
    )
    white_level = 4 * np.pi / 3072 * np.nanmean(result["sensitivity"] ** 2)
    assert result["spectra/noise_white_mean"][0, 10:32].mean() / white_level == pytest.approx(1, abs=0.06)


@pytest.mark.quick
def test_a_realisation_equals_that_run(ringscan, whole):
    run = ringscan("run", SMALL, {"run.realisation": 7})
    assert run.summary["chi2_destriped"] == pytest.approx(whole["mc"]["chi2_destriped"][7], rel=1e-7)
    np.testing.assert_allclose(
        run["maps"]["destriped"],
        datasets(whole.folder / "realisations/maps_000007.h5")["destriped"],
        rtol=0,
        atol=1e-10,
    )


@pytest.mark.quick
def test_groups_and_solvers_change_nothing(ringscan, whole):
    assert_same_result(whole, ringscan("mc", KEPT, {"mc.groups": 2, "solver.method": "matrix-free"}, ranks=3))


@pytest.mark.quick
def test_extending_and_refusing(ringscan, whole):
    ringscan("mc", KEPT, {"mc.count": 5}, out="grown", ranks=3)
    assert "noise.knee_hz" in ringscan("mc", KEPT, {"noise.knee_hz": 1}, out="grown", status=2).error
    assert "mc.count" in ringscan("mc", KEPT, {"mc.count": 2}, out="grown", status=2).error
    grown = ringscan("mc", KEPT, out="grown")
    assert "5 of 12" in grown.stderr
    assert_same_result(whole, grown)


@pytest.mark.quick
def test_merge(ringscan, whole):
    for first, count in ((0, 5), (5, 3), (8, 4)):
        ringscan("mc", KEPT, {"mc.first": first, "mc.count": count}, out=f"part{first}")
    ringscan("mc", KEPT, {"mc.first": 12, "mc.count": 1, "run.seed": 9}, out="other")
    merged = ringscan("merge", "part8", "part0", "part5", ranks=2)
    assert_same_result(whole, merged)
    assert merged.summary["gaps"] == [] and len(list(merged.folder.glob("realisations/*"))) == 12
    assert "realisation 5" in ringscan("merge", str(whole.folder), "part5", status=2).error
    assert "run.seed" in ringscan("merge", "part0", "other", status=2).error

    gapped = ringscan("merge", "part0", "part8", out="gapped")
    assert gapped.summary["gaps"] == [{"first": 5, "count": 3}] and "5 to 7" in gapped.stderr
    assert_same_result(whole, ringscan("mc", gapped.folder / "settings.ini", out="gapped"))


def test_kills_at_random_moments_lose_nothing(ringscan, tmp_path):
    moments = random.Random(1)
    folder = tmp_path / "killed"
    for ranks in (1, 2, 1, 1, 3, 1):
        before = saved_count(folder)
        process = ringscan.start("mc", LONG, {"mc.count": 10**6}, out=folder, ranks=ranks)
        wait_for_progress(process, folder)
        time.sleep(moments.uniform(0, 0.06))
        with open(f"/proc/{process.pid}/task/{process.pid}/children") as listing:
            children = listing.read().split()
        # With a launcher, one of its ranks dies, and it ends the others.
        os.kill(int(moments.choice(children)) if ranks > 1 else process.pid, signal.SIGKILL)
        process.communicate(timeout=60)
        assert process.returncode != 0 and saved_count(folder) > before
        assert not (folder / "summary.json").exists()
    whole = {**LONG, "mc.count": saved_count(folder) + 100}
    assert_same_result(ringscan("mc", whole), ringscan("mc", whole, out=folder, ranks=2))


@pytest.mark.quick
@pytest.mark.parametrize(
    "stop, ranks, layout",
    [(signal.SIGTERM, 1, "auto"), (signal.SIGUSR1, 2, "auto"), (signal.SIGUSR1, 2, "streamed")],
)
def test_a_stop_signal_saves_and_exits_75(ringscan, tmp_path, stop, ranks, layout):
    process = ringscan.start(
        "mc", LONG, {"mc.count": 10**6, "solver.layout": layout}, out="stopped", ranks=ranks
    )
    try:
        wait_for_progress(process, tmp_path / "stopped")
        if ranks == 1:
            assert "another job" in ringscan("mc", LONG, out="stopped", status=2).error
        process.send_signal(stop)
        stderr = process.communicate(timeout=60)[1]
    finally:
        process.kill()
    assert process.returncode == 75
    assert f"stopped with {saved_count(tmp_path / 'stopped')} of" in stderr


def test_a_failed_write_loses_nothing(ringscan, unbroken):
    folder = ringscan("mc", LONG, {"mc.count": 10}, out="full").folder
    limit = (folder / "checkpoint.h5").stat().st_size + 30000
    failed = ringscan(
        "mc",
        LONG,
        out="full",
        status=1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert "checkpoint.h5" in failed.error and 10 <= saved_count(folder) < 600
    assert_same_result(unbroken, ringscan("mc", LONG, out="full"))


def test_a_batch_keeps_the_realisations_before_a_failed_map(ringscan, whole):
    folder = ringscan("mc", KEPT, {"mc.count": 1}, out="blocked").folder
    obstacle = folder / "realisations/maps_000005.h5"
    obstacle.mkdir()
    assert obstacle.name in ringscan("mc", KEPT, out="blocked", ranks=2, status=1).error
    assert saved_count(folder) == 5
    obstacle.rmdir()
    assert_same_result(whole, ringscan("mc", KEPT, out="blocked"))


def test_a_damaged_checkpoint_is_refused_and_kept(ringscan):
    path = ringscan("mc", SMALL, {"mc.count": 1}, out="damaged").folder / "checkpoint.h5"
    with h5py.File(path, "r+") as file:
        del file["sum_total"]
    assert "sum_total" in ringscan("mc", SMALL, out="damaged", ranks=2, status=2).error
    assert path.exists()


@pytest.mark.quick
def test_a_study_pairs_its_cases_and_resumes(ringscan, tmp_path):
    (tmp_path / "=odd, name.ini").write_text("[noise]\nseries_rings = 8\n")
    arguments = (
        tmp_path / "=odd, name.ini",
        SMALL,
        {"mc.count": 150, "mc.checkpoint_s": 0},
        "--vary",
        "noise.knee_hz=0.05,0.06",
        "--vary",
        "scan.alpha_deg=90,85",
    )
    process = ringscan.start("study", *arguments, out="study")
    while len(list(tmp_path.glob("study/*/checkpoint.h5"))) < 2:
        assert process.poll() is None
        time.sleep(0.005)
    process.kill()
    process.communicate()
    study = ringscan("study", *arguments, out="study", ranks=2)
    assert "resuming: 150 of 150" in study.stderr

    cases = study.summary["cases"]
    plain = ringscan(
        "mc", SMALL, {"mc.count": 150, "noise.series_rings": 8, "noise.knee_hz": 0.06, "scan.alpha_deg": 90}
    )
    assert cases[2]["varied"] == {"noise.knee_hz": "0.06", "scan.alpha_deg": "90"}
    assert cases[2]["chi2_destriped"] == pytest.approx(plain.summary["chi2_destriped"], rel=1e-7)
    assert cases[2]["chi2_total_difference"] == pytest.approx(cases[2]["chi2_total"] - cases[0]["chi2_total"])
    assert cases[2]["chi2_total_difference_error"] < 0.3 * cases[2]["chi2_total_error"]
    assert cases[0]["r2"] == pytest.approx((cases[0]["rms_white_uk"] / cases[1]["rms_white_uk"]) ** 2)
    with open(study.folder / "study.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["chi2_total_r2"]) for row in rows] == [
        case["chi2_total"] * case["r2"] for case in cases
    ]
    assert rows[0]["name"].startswith("'=odd, name") and rows[3]["scan.alpha_deg"] == "85"
    assert (
        "output.overwrite" in ringscan("study", SMALL, "--vary", "run.seed=1,2", out="study", status=2).error
    )
