"""tools/scaling at a small size, and its model against a machine whose costs are known."""

import csv
import json
import subprocess

import pytest

from package import ringscan as package
from program import BINARY, ENVIRONMENT, SMALL, SOURCE
from ringscan._scaling.jobs import Job, Series, available_cores, srun_options
from ringscan._scaling.model import Model, Network


def scaling(folder, *words):
    settings = [word for key, value in SMALL.items() for word in (f"--{key}", value)]
    words = [SOURCE / "tools/scaling", "--program", BINARY, "--output", folder, *settings, *words]
    return subprocess.run(list(map(str, words)), env=ENVIRONMENT, capture_output=True, text=True, timeout=600)


@pytest.mark.quick
def test_a_small_study_reports_what_its_jobs_measured(tmp_path):
    process = scaling(tmp_path, "--launcher", "mpirun", "--ranks", "1,2", "--cores", 1, "--mc.count=3")
    assert process.returncode == 0, process.stderr
    assert (tmp_path / "scaling.md").read_text() in process.stdout
    assert "meaningless" in process.stdout and "Projection, not measured" in process.stdout
    assert len(list(tmp_path.glob("*.png"))) == 6 and not list(tmp_path.glob("*/streams.h5"))

    rows = list(csv.DictReader((tmp_path / "scaling.csv").read_text().splitlines()))
    assert len(rows) == 8
    for row in rows:
        crowded = row["ranks"] == "2"
        assert (row["oversubscribed"], row["efficiency"]) == (("True", "") if crowded else ("False", "1.0"))
        folder = f"{row['study'] if crowded else 'base'}-{row['command']}-{row['ranks']}"
        sent = json.loads((tmp_path / folder / "summary.json").read_text())["per_rank"]["bytes_sent"]
        assert len(sent) == int(row["ranks"]) and float(row["sent_mb"]) == max(sent) / 1e6
    weak = package.open(tmp_path / "weak-mc-2").settings
    assert (weak["scan.rings"], weak["scan.step_arcmin"], weak["mc.count"]) == ("240", "90", "3")
    last = list(csv.DictReader((tmp_path / "projection.csv").read_text().splitlines()))[-1]
    assert last["ranks"] == "1024" and float(last["plan_memory_mb"]) > 0


@pytest.mark.parametrize(
    "words, cause",
    [
        (["--ranks", "0,2"], "--ranks"),
        (["--ranks", "1", "--scan.ringz", "3"], "scan.ringz"),
        (["--ranks", "1", "--output.dir", "x"], "output.dir"),
        (["--ranks", "1", "--run.seed"], "needs a value"),
        (["--ranks", "1", "--program", "absent"], "absent"),
    ],
)
def test_bad_arguments_are_named(tmp_path, words, cause):
    process = scaling(tmp_path, *words)
    assert process.returncode == 2 and cause in process.stderr.splitlines()[-1]


def test_the_cores_of_an_allocation(monkeypatch):
    monkeypatch.setenv("SLURM_JOB_CPUS_PER_NODE", "72(x2),36")
    assert available_cores("srun") == 180


@pytest.mark.parametrize("ranks, nodes", [(1, 1), (36, 1), (37, 2), (90, 3), (100, 2), (181, None)])
def test_a_point_takes_the_fewest_nodes(monkeypatch, ranks, nodes):
    """Tasks go by the job's layout, which may leave a core's second thread idle; more go by CPUs."""
    monkeypatch.setenv("SLURM_JOB_CPUS_PER_NODE", "72(x2),36")
    monkeypatch.setenv("SLURM_TASKS_PER_NODE", "36(x2),18")
    assert srun_options(ranks) == ["--kill-on-bad-exit=1", *[f"--nodes={nodes}"] * bool(nodes)]


def known_job(ranks, realisations):
    """Returns a job with 64 s of work a realisation, 10 iterations on 1e5 baselines, and 2 s to start."""
    sent = (1 - 1 / ranks) * (8e8 / ranks + realisations * 1e8 / ranks**0.5) + realisations * 8e6
    summary = {
        "rings": 4096,
        "baselines": 10**5,
        "stokes": "I",
        "solver": {"method": "matrix-free", "iterations": 10},
        "seconds": {"startup": 2, "total": 2 + 64 / ranks if ranks <= 2 else 999},
        "per_rank": {
            "bytes_sent": [sent],
            "messages_sent": [30 + 5 * (ranks - 1) + realisations * (20 + 7 + ranks - 1)],
            "hit_table_entries": [1e10 / ranks],
            "peak_memory_mb": [50 + 4000 / ranks],
        },
    }
    if realisations > 1:
        summary |= {"realisations": realisations, "seconds_per_realisation": summary["seconds"]["total"] - 2}
    return Job(ranks, ranks <= 2, summary)


@pytest.mark.quick
def test_the_model_recovers_known_costs_and_ignores_oversubscribed_times():
    series = Series("strong", *([known_job(ranks, count) for ranks in (1, 2, 4, 8)] for count in (1, 5)))
    model = Model(series, Network(1e-6, 1e9))
    point = model.at("mc", 1024)
    assert point.compute_s == pytest.approx(64 / 1024, rel=0.01)
    assert point.sent_bytes == pytest.approx((1e8 / 32 + 10 * 16e5) * 1023 / 1024)
    assert point.latency_s == pytest.approx(1e-6 * (1023 + (7 + 10 * 5) * 10))
    assert point.memory_mb == pytest.approx(50 + 4000 / 1024)
    assert model.at("run", 1024).sent_bytes - point.sent_bytes == pytest.approx(8e8 / 1024 * 1023 / 1024)
    assert "at 64 ranks, where its largest overhead is start-up" in model.verdict("run")
    assert "stays above 50%" in model.verdict("mc")
    assert "largest overhead is bandwidth" in Model(series, Network(1e-6, 1e8)).verdict("mc")


def test_the_model_follows_the_counts_of_baselines_that_stay():
    def job(ranks, realisations):
        iterations, known = 10 if ranks <= 2 else 15, known_job(ranks, realisations).summary
        products = iterations * realisations
        known["solver"] |= {"layout": "samples", "iterations": iterations}
        known["seconds"] |= {"solve": 3 * realisations}
        known["seconds_per_realisation"] = 4
        known["per_rank"] |= {
            "bytes_sent": [1e6 + products * 4e6 * (1 - 1 / ranks) / ranks**0.25],
            "messages_sent": [50 + products * 6 * ranks**0.5],
        }
        return Job(ranks, ranks <= 2, known)

    series = Series("weak", *([job(ranks, count) for ranks in (1, 2, 4, 8, 16)] for count in (1, 5)))
    point = Model(series, Network(1e-6, 1e9)).at("mc", 256)
    assert point.sent_bytes == pytest.approx(15 * 1e6 * 255 / 256)
    assert point.latency_s == pytest.approx(1e-6 * 15 * (6 * 16 + 3 * 8))
    assert point.compute_s == pytest.approx(1 + 3 * 1.5, rel=0.01)
