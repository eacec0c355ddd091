"""Results outlast full disks, kills, errors on other nodes and second jobs."""

import itertools
import resource
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from program import ENVIRONMENT, SMALL, datasets
from test_monte_carlo import assert_same_result, saved_count, wait_for_progress

OLD = {**SMALL, "mc.count": 3, "mc.maps": True}
NEW = {**OLD, "mc.count": 2, "run.seed": 2, "output.overwrite": True}
ENDLESS = {**SMALL, "mc.count": 10**6, "mc.checkpoint_s": 0.05}


@pytest.fixture(scope="module")
def faults(tmp_path_factory):
    """Jobs that start within `with faults(...)` meet the faults of faults.c."""
    library = tmp_path_factory.mktemp("faults") / "faults.so"
    source = Path(__file__).with_name("faults.c")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)

    def environment(**chosen):
        variables = {f"FAULT_{name.upper()}": str(value) for name, value in chosen.items()}
        asan = ENVIRONMENT.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0"
        return mock.patch.dict(ENVIRONMENT, LD_PRELOAD=str(library), ASAN_OPTIONS=asan, **variables)

    return environment


@pytest.fixture(scope="module")
def original(shared_ringscan):
    folder = shared_ringscan("mc", OLD).folder
    (folder / "realisations/notes.txt").write_text("the user's own")
    return folder


@pytest.fixture
def old(original, tmp_path):
    return shutil.copytree(original, tmp_path / "old")


@pytest.fixture(scope="module")
def new(shared_ringscan):
    return shared_ringscan("mc", NEW)


def visible(folder):
    names = [path.relative_to(folder) for path in folder.rglob("*") if path.is_file()]
    return {str(name): (folder / name).read_bytes() for name in names if "/." not in f"/{name}"}


def hidden(folder):
    return {path.name for path in folder.rglob(".*")}


def files_up_to(size):
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


@contextmanager
def running(ringscan, *arguments, **options):
    process = ringscan.start(*arguments, **options)
    try:
        yield process
    finally:
        process.kill()
        process.communicate()


def wait_for_file(process, folder, pattern):
    while not list(folder.glob(pattern)):
        assert process.poll() is None, process.communicate()[1]
        time.sleep(0.005)


@pytest.mark.quick
@pytest.mark.parametrize("command, maps", [("mc", True), ("mc", False), ("merge", True)])
def test_a_full_disk_leaves_the_old_results(ringscan, old, new, command, maps):
    before = visible(old)
    arguments = [{**NEW, "mc.maps": maps}] if command == "mc" else [str(new.folder), "--output.overwrite"]
    ringscan(command, *arguments, out=old, status=1, preexec_fn=files_up_to(100000))
    assert visible(old) == before and hidden(old) == {".lock"}
    replaced = ringscan(command, *arguments, out=old, ranks=2)
    assert_same_result(new, replaced)
    assert len(list(old.glob("realisations/*.h5"))) == 2 * maps and (old / "realisations/notes.txt").exists()
    assert hidden(old) == {".lock"}


def test_a_merge_that_lacks_a_map_leaves_the_old_results(ringscan, old, new, tmp_path):
    before = visible(old)
    (shutil.copytree(new.folder, tmp_path / "part") / "realisations/maps_000001.h5").unlink()
    assert "maps_000001.h5" in ringscan("merge", "part", "--output.overwrite", out=old, status=2).error
    assert visible(old) == before


def test_a_replacement_is_stopped_and_resumed_beside_the_old_results(ringscan, old):
    before = visible(old)
    job = {**SMALL, "mc.count": 400, "mc.checkpoint_s": 0, "run.seed": 2, "output.overwrite": True}
    for stop, status in ((signal.SIGKILL, -signal.SIGKILL), (signal.SIGTERM, 75)):
        with running(ringscan, "mc", job, out=old) as process:
            wait_for_progress(process, old / ".replacement")
            process.send_signal(stop)
            assert process.wait(60) == status
        assert visible(old) == before
    saved = saved_count(old / ".replacement")
    assert ".replacement" in ringscan("merge", "old", status=2).error
    assert ringscan("merge", "old/.replacement").summary["realisations"] == saved
    assert ".replacement" in ringscan("mc", OLD, out=old).stderr

    finished = ringscan("mc", job, out=old, ranks=2)
    assert f"{saved} of 400" in finished.stderr and hidden(old) == {".lock"}
    assert_same_result(ringscan("mc", job), finished)


def test_a_kill_at_any_step_of_publishing_loses_neither(ringscan, faults, original, new, tmp_path):
    before, after = visible(original), visible(new.folder)
    maps = "realisations/maps_000001.h5"
    for step in itertools.count(1):
        folder = shutil.copytree(original, tmp_path / f"step{step}")
        with faults(rename=step), running(ringscan, "mc", NEW, out=folder) as process:
            if process.wait(60) == 0:
                break
        everything = {path.read_bytes() for path in folder.rglob("*") if path.is_file()}
        assert everything >= set(before.values())
        left = visible(folder)
        if "summary.json" in left and left != before:
            assert left.keys() - {"realisations/notes.txt"} == after.keys()
        ages = {left[name] == before[name] for name in left if name.endswith(".h5")}
        assert len(ages) <= 1

        resumed = ringscan("mc", NEW, out=folder)
        assert left == before or "2 of 2" in resumed.stderr
        assert_same_result(new, resumed)
        assert visible(folder).keys() - after.keys() == {"realisations/notes.txt"}
        assert hidden(folder) == {".lock"}
        np.testing.assert_array_equal(datasets(folder / maps)["total"], datasets(new.folder / maps)["total"])
    assert step > len(before) + len(after)


def test_a_study_replaces_no_case_until_all_are_whole(ringscan):
    study = (SMALL, {"mc.count": 2}, "--vary", "map.nside=8,32")
    folder = ringscan("study", *study, out="study").folder
    before = visible(folder)
    again = (*study, {"run.seed": 2, "output.overwrite": True})
    failed = ringscan("study", *again, out=folder, status=1, preexec_fn=files_up_to(400000))
    assert "nside=32" in failed.error and visible(folder) == before
    replaced = ringscan("study", *again, out=folder)
    assert "2 of 2" in replaced.stderr and hidden(folder) == {".lock"}
    for case, fresh in zip(
        replaced.summary["cases"], ringscan("study", *again).summary["cases"], strict=True
    ):
        chi2 = datasets(folder / case["folder"] / "mc.h5")["chi2_total"].mean()
        assert case["chi2_total"] == fresh["chi2_total"] == pytest.approx(chi2)


@pytest.mark.quick
@pytest.mark.parametrize(
    "command, name, fault",
    [
        ("simulate", "streams.h5", {"call": "close"}),
        ("simulate", "streams.h5", {"call": "fsync", "nfs": 1}),
        ("run", "maps.h5", {"call": "close"}),
        ("run", "maps.h5", {"call": "fsync"}),
        ("mc", "checkpoint.h5", {"call": "close"}),
        ("mc", "mc.h5", {"call": "fsync", "nfs": 1}),
    ],
)
def test_a_late_error_on_another_rank_publishes_nothing(ringscan, faults, old, command, name, fault):
    before = visible(old)
    with faults(file=f".{name}.", rank=1, **fault):
        failed = ringscan(command, NEW, out=old, ranks=2, status=1)
    assert name in failed.error and visible(old) == before


def test_streams_do_not_wait_for_a_local_disk(ringscan, faults):
    with faults(file=".streams.h5.", rank=1, call="fsync"):
        assert (ringscan("simulate", SMALL, ranks=2).folder / "streams.h5").exists()


@pytest.mark.quick
def test_locks_that_always_succeed_let_no_second_job_in(ringscan, faults, tmp_path):
    folder = tmp_path / "shared"
    with faults(locks=1):
        with running(ringscan, "mc", ENDLESS, out=folder) as first:
            wait_for_progress(first, folder)
            error = ringscan("mc", ENDLESS, out=folder, status=2).error
            assert "another job" in error and f"process {first.pid}" in error
            wait_for_progress(first, folder)
        # It was killed on this node, which needs no watching to know.
        requeued = ringscan("mc", ENDLESS, {"mc.count": saved_count(folder) + 1}, out=folder)
    assert "resuming" in requeued.stderr and "taking over" not in requeued.stderr


def test_a_job_that_died_on_another_node_does_not_block(ringscan, old):
    (old / ".owner").write_text("another-boot 1 0badcafe\nprocess 1 on node7, SLURM job 42\n19\n")
    assert "node7" in ringscan("mc", OLD, out=old).stderr and hidden(old) == {".lock"}


@pytest.mark.parametrize(
    "command, job, begun",
    [
        ("mc", {**ENDLESS, "mc.maps": True}, "checkpoint.h5"),
        ("run", {"noise.method": "samples", "noise.series_rings": 8, "scan.rings": 200}, ".*streams*"),
    ],
)
def test_a_job_that_has_lost_the_folder_changes_nothing(ringscan, faults, tmp_path, command, job, begun):
    folder = tmp_path / "shared"
    with faults(locks=1), running(ringscan, command, job, out=folder) as first:
        wait_for_file(first, folder, begun)
        first.send_signal(signal.SIGSTOP)
        assert "taking over" in ringscan("mc", NEW, out=folder).stderr
        before = visible(folder)
        first.send_signal(signal.SIGCONT)
        assert first.wait(120) == 1
    assert visible(folder) == before
