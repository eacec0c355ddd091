"""The scripts in jobs/, submitted to a real SLURM."""

import json
import os
import re
import shlex
import subprocess

import numpy as np
import pytest

from program import BINARY, SMALL, SOURCE, datasets
from slurm_cluster import running_cluster, wait_until

FLAGS = [word for key, value in SMALL.items() for word in (f"--{key}", str(value))]


@pytest.fixture(scope="module")
def cluster():
    if not os.environ.get("RINGSCAN_TEST_SLURM"):
        pytest.skip("it needs SLURM's daemons, which only 'tools/check --slurm' installs and starts")
    with running_cluster() as running:
        yield running


@pytest.fixture
def folder(tmp_path):
    path = tmp_path / "my 100%j results"
    path.mkdir()
    return path


def run_submit(folder, environment, *words):
    """The site file's partition and MPI type are not the cluster's defaults, which would not work."""
    program = folder / "ringscan"  # proctrack/linuxproc loses a process with a space in its own name.
    if not program.exists():
        program.symlink_to(BINARY.resolve())
    (folder / "site.sh").write_text(f"partition=tests srun_mpi=pmix program={shlex.quote(str(program))}\n")
    return subprocess.run(
        [SOURCE / "jobs/submit", *map(str, words)],
        cwd=folder,
        text=True,
        timeout=60,
        env={**environment, "RINGSCAN_SITE": "site.sh"},
        capture_output=True,
    )


@pytest.fixture
def submit(cluster, folder):
    def job_ids(*words):
        done = run_submit(folder, cluster.environment, *words, *FLAGS)
        assert done.returncode == 0, done.stderr
        return done.stdout.split()

    yield job_ids
    cluster.cancel_all()
    for log in folder.glob("*/logs/*"):
        print(log, log.read_text(), sep="\n")


def test_one_run_and_the_scaling_study(cluster, submit, folder, ringscan):
    (folder / "my scan.ini").write_text("[run]\nseed = 7\n")
    (run,) = submit("run", "one run", "--ranks", 2, "my scan.ini")
    (scaling,) = submit("scaling", "scaling", "--ranks=1,2")
    assert cluster.final_state(run) == "COMPLETED"
    summary = json.loads((folder / "one run/summary.json").read_text())
    assert len(summary["per_rank"]["peak_memory_mb"]) == 2
    plain = ringscan("run", SMALL, {"run.seed": 7}).summary
    assert summary["chi2_destriped"] == pytest.approx(plain["chi2_destriped"], rel=1e-6)
    assert cluster.final_state(scaling) == "COMPLETED"
    assert list((folder / "scaling").glob("*.csv"))


def test_an_array_outlives_a_requeue_and_a_time_limit(cluster, submit, folder, ringscan):
    count = 3001
    array, merge = submit(
        "mc",
        "mc",
        "--tasks",
        2,
        "--ranks",
        2,
        "--mc.first",
        5,
        "--mc.count",
        count,
        "--mc.checkpoint_s",
        0.05,
    )
    # The second is what SLURM sends ahead of the time limit.
    blows = {0: ["scontrol", "requeue"], 1: ["scancel", "--batch", "--signal=USR1"]}

    def strike_those_under_way():
        for task in [task for task in blows if (folder / f"mc/tasks/{task}/checkpoint.h5").exists()]:
            cluster(*blows.pop(task), f"{array}_{task}")
        return not blows

    wait_until(strike_those_under_way, "both tasks have saved")
    plain = ringscan("mc", SMALL, {"mc.first": 5, "mc.count": count})["mc"]
    assert cluster.final_state(merge) == "COMPLETED"
    for task in (0, 1):
        log = (folder / f"mc/logs/mc-{array}_{task}.log").read_text()
        done, share = map(int, re.search(r"resuming: (\d+) of (\d+)", log).groups())
        assert 0 < done < share
        assert ("time limit is near" in log) == (task == 1)
    assert f"stopped with {done} of" in log

    merged = datasets(folder / "mc/merged/mc.h5")
    assert merged["realisation"].tolist() == list(range(5, 5 + count))
    for name in ("chi2_total", "chi2_destriped", "residual_mean", "residual_variance"):
        np.testing.assert_allclose(merged[name], plain[name], atol=1e-6 * np.nanmax(abs(plain[name])))


def test_a_failed_task_fails_the_merge_until_it_is_made_up(cluster, submit, folder):
    words = ("mc", "mc", "--tasks", 3, "--mc.count", 8)
    (folder / "mc/tasks").mkdir(parents=True)
    (folder / "mc/tasks/2").write_text("a file where the last task's folder should be")
    _, merge = submit(*words)
    assert cluster.final_state(merge) == "FAILED"
    assert "task 2 did not finish realisations 5 to 7" in (folder / f"mc/logs/merge-{merge}.log").read_text()
    assert datasets(folder / "mc/partial/mc.h5")["realisation"].tolist() == list(range(5))
    assert not (folder / "mc/merged").exists()

    (folder / "mc/tasks/2").unlink()
    assert cluster.final_state(submit(*words)[1]) == "COMPLETED"
    assert datasets(folder / "mc/merged/mc.h5")["realisation"].tolist() == list(range(8))

    # Every task refuses other physics, and their old results must not pass for new ones.
    assert cluster.final_state(submit(*words, "--run.seed", 2)[1]) == "FAILED"
    recut = run_submit(folder, cluster.environment, "mc", "mc", "--tasks", 2, "--mc.count", 8)
    assert recut.returncode == 2 and "was begun with --tasks 3" in recut.stderr


@pytest.mark.parametrize(
    "words, complaint",
    [
        ("mc out --tasks 2", "needs --mc.count"),
        ("mc out --tasks 5 --mc.count=4", "--tasks must be from 1 to 4"),
        ("run out --ranks 1,2", "--ranks needs a positive"),
        ("run out --time", "--time needs a value"),
        ("run scan.ini", "the output folder must follow"),
        ("run out --output.dir x", "leave out --output.dir"),
    ],
)
def test_submit_refuses_bad_words(folder, words, complaint):
    (folder / "sbatch").write_text("#!/bin/sh\necho submitted\n")
    (folder / "sbatch").chmod(0o755)
    done = run_submit(folder, {"PATH": f"{folder}:{os.environ['PATH']}"}, *words.split())
    assert done.returncode == 2 and complaint in done.stderr
    assert not done.stdout and not (folder / "out").exists()
