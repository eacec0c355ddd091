"""The scripts in jobs/, submitted to a real SLURM."""

import json
import os
import re
import shlex
import signal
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


def run_submit(folder, environment, *words, site=""):
    """The site file's partition and MPI type are not the cluster's defaults, which would not work."""
    program = folder / "ringscan"  # proctrack/linuxproc loses a process with a space in its own name.
    if not program.exists():
        program.symlink_to(BINARY.resolve())
    name = f"site-{len(list(folder.glob('site-*')))}.sh"  # A job reads its own when it starts.
    (folder / name).write_text(
        f"partition=tests srun_mpi=pmix program={shlex.quote(str(program))}\n{site}\n"
    )
    return subprocess.run(
        [SOURCE / "jobs/submit", *map(str, words)],
        cwd=folder,
        text=True,
        timeout=60,
        env={**environment, "RINGSCAN_SITE": name},
        capture_output=True,
    )


@pytest.fixture
def submit(cluster, folder):
    def job_ids(*words, site=""):
        done = run_submit(folder, cluster.environment, *words, *FLAGS, site=site)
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


def stand_in(folder, script):
    """The site's line for a shell script in the program's place. Its third word is the output folder."""
    (folder / "stand-in").write_text(f"#!/bin/sh\n{script}\n")
    (folder / "stand-in").chmod(0o755)
    return f"program={shlex.quote(str(folder / 'stand-in'))}"


def test_preempted_jobs_are_requeued_and_cancelled_ones_are_not(cluster, submit, folder):
    array, _ = submit("mc", "mc", "--tasks", 2, "--mc.count", 10**7, "--mc.checkpoint_s", 0.05)
    (run,) = submit("run", "run", site=stand_in(folder, "touch running; exec sleep 600"))
    marks = [folder / "running", *(folder / f"mc/tasks/{task}/checkpoint.h5" for task in (0, 1))]
    wait_until(lambda: all(mark.exists() for mark in marks), "all are under way")
    cluster("scancel", f"{array}_0")
    assert cluster.final_state(f"{array}_0") == "CANCELLED"
    cluster("sbatch", "--partition=urgent", "--ntasks=8", "--output=/dev/null", "--wrap=sleep 600")
    for job in (f"{array}_1", run):
        wait_until(lambda: cluster.field(job, "RestartCnt") == "1", f"job {job} is requeued", timeout=60)
    assert "stopped with" in (folder / f"mc/logs/mc-{array}_1.log").read_text()
    assert cluster.field(f"{array}_0", "State") == "CANCELLED"


def test_a_long_round_is_requeued_while_there_is_progress(cluster, submit, folder):
    # It is deaf to the warning, and saves in its first run alone.
    script = """trap '' USR1 USR2; mkdir -p "$3"; echo saved >"$3/checkpoint.h5"
                touch "run-${SLURM_RESTART_COUNT:-0}"; exec sleep 600"""
    array, _ = submit("mc", "mc", "--mc.count", 1, site=stand_in(folder, script) + " warning_s=2")
    for run in range(3):
        wait_until((folder / f"run-{run}").exists, f"run {run} begins")
        cluster("scancel", "--batch", "--signal=USR1", f"{array}_0")
    assert cluster.final_state(f"{array}_0") == "FAILED"
    log = (folder / f"mc/logs/mc-{array}_0.log").read_text()
    assert log.count("requeueing") == 3 and "longer --time" in log and not (folder / "run-3").exists()


def test_a_stop_without_progress_leaves_the_same_checkpoint(ringscan, tmp_path):
    """mc.sbatch tells that a round made no progress by its unchanged checkpoint."""
    ringscan("mc", SMALL, {"mc.count": 2}, out="mc")

    def stop_at_once():
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR2])
        os.kill(os.getpid(), signal.SIGUSR2)

    saved = []
    for _ in range(2):
        stopped = ringscan("mc", SMALL, out="mc", status=75, preexec_fn=stop_at_once)
        assert "stopped with 2 of" in stopped.stderr
        saved.append((tmp_path / "mc/checkpoint.h5").read_bytes())
    assert saved[0] == saved[1]


def test_a_dead_rank_or_unjoined_ranks_fail_the_job(cluster, submit, folder):
    site = stand_in(folder, '[ "$SLURM_PROCID" = 0 ] && exec sleep 600; exit 1')
    kinds = (("run", "run"), ("mc", "mc", "--mc.count", 1))
    dead = [submit(*words, "--ranks", 2, site=site)[0] for words in kinds]
    assert [cluster.final_state(job) for job in dead] == ["FAILED"] * 2
    # Open MPI 4 is made to do as MPICH does without a PMI.
    site = stand_in(folder, f'unset SLURM_NODELIST SLURM_JOBID; exec {shlex.quote(str(BINARY))} "$@"')
    (apart,) = submit("run", "apart", "--ranks", 2, site=f"srun_mpi=none; {site}")
    assert cluster.final_state(apart) == "FAILED"
    assert "srun started 2 tasks" in (folder / f"apart/logs/run-{apart}.log").read_text()


@pytest.mark.quick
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
