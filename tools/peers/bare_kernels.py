"""What a job would take if it did nothing but its kernels, each at the speed that it has alone."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from statistics import mean, median
from typing import Iterator

from .launch import Launcher, Run, Unavailable


@dataclass(frozen=True)
class KernelTimes:
    """A rank's seconds for each sample or byte, while all ranks are busy."""

    pixel: float
    deviate: float
    transform: float
    visit: float
    byte: float

    def __str__(self) -> str:
        return "The kernels, in ns: " + ", ".join(
            f"{name} {1e9 * each:.2g}" for name, each in vars(self).items()
        )

    def seconds(self, run: Run) -> float:
        """Times a job, or one realisation of an mc, without sky, effects, exchanges or work on whole maps."""
        summary = run.summary
        samples = summary["samples"] / summary["ranks"]
        noise = 0.0 if summary["command"] == "destripe" else samples * (2 * self.deviate + self.transform)
        # An iteration goes to the pixels and back, and so do the right-hand side and the map together.
        visits = 2 * (summary["solver"]["iterations"] + 1) * summary["hit_table_entries"] / summary["ranks"]
        if summary["command"] == "mc":
            # Realisations can share those visits, and their pointing.
            return float(noise + (samples + visits / min(16, summary["realisations"])) * self.visit)
        files = run.written_bytes / summary["ranks"] * self.byte
        return float(noise + samples * self.pixel + (samples + visits) * self.visit + files)


def time_kernels(launcher: Launcher) -> KernelTimes:
    program = Path(launcher.options.ringscan).with_name("ringscan-kernels")
    if not program.exists():
        raise Unavailable(f"{program} is missing; tools/check builds it")
    answer = launcher.scratch / "kernels.txt"
    answer.unlink(missing_ok=True)
    launcher.launch([program, answer], launcher.ranks)
    ranks = [json.loads(line) for line in answer.read_text().splitlines()]
    return KernelTimes(**{name: mean(each[name] for each in ranks) for name in ranks[0]})


def job_of(run: Run) -> str:
    summary, solver = run.summary, run.summary["solver"]
    return (
        f"{summary['command']} of {summary['samples']:.3g} samples, {summary['stokes']}, {solver['method']}, "
        f"{solver['iterations']} iterations, {summary['ranks']} rank{'s' * (summary['ranks'] > 1)}"
    )


def against_kernels(runs: list[Run], kernels: KernelTimes) -> Iterator[list[str]]:
    """Yields, for each job that made maps, its name, its seconds, its kernels' and their ratio."""
    kinds: dict[str, list[Run]] = {}
    for run in runs:
        if "solver" in run.summary:
            kinds.setdefault(run.settings, []).append(run)
    for alike in kinds.values():
        taken = median(run.summary.get("seconds_per_realisation", run.wall_s) for run in alike)
        bare = kernels.seconds(alike[0])
        yield [job_of(alike[0]), f"{taken:.3g} s", f"{bare:.2g} s", f"{taken / bare:.1f}"]
