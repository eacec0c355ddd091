"""Starts the jobs of the study, and keeps what each measured."""

import os
import re
import subprocess
import sys
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from .._files import Array
from .._output import Output


class JobError(Exception):
    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class Job:
    ranks: int
    has_cores: bool  # Unless each rank had a core of its own, the job's times mean nothing.
    summary: dict[str, Any]

    def per_rank(self, name: str) -> Array:
        return np.array(self.summary["per_rank"][name], float)

    def most(self, name: str) -> float:
        return float(self.per_rank(name).max())

    def imbalance(self, name: str) -> float:
        return self.most(name) / float(self.per_rank(name).mean())

    @property
    def iterations(self) -> int:
        return int(self.summary["solver"]["iterations"])

    @property
    def baselines_travel(self) -> bool:
        return bool(self.summary["solver"].get("layout", "pixels") == "pixels")

    @property
    def seconds(self) -> float:
        """The time that is compared is that of a whole run, or of one realisation of an mc."""
        return float(self.summary.get("seconds_per_realisation", self.summary["seconds"]["total"]))


@dataclass(frozen=True)
class Series:
    """The jobs of one kind of scaling, by rising ranks."""

    kind: str  # This is "strong" or "weak".
    runs: list[Job]
    monte_carlos: list[Job]

    def jobs(self, command: str) -> list[Job]:
        return self.runs if command == "run" else self.monte_carlos

    def efficiency(self, first_seconds: float, ranks: int, seconds: float) -> float:
        return first_seconds / seconds * (self.runs[0].ranks / ranks if self.kind == "strong" else 1)


def _per_node(variable: str) -> list[int]:
    """Expands one of SLURM's lists of counts for each node, such as 72(x2),36."""
    kinds = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get(variable, ""))
    return [int(count) for count, nodes in kinds for _ in range(int(nodes or 1))]


def srun_options(ranks: int) -> list[str]:
    """Names the fewest nodes that hold the ranks, as srun would spread them over the whole allocation."""
    options = ["--kill-on-bad-exit=1"]
    for variable in ("SLURM_TASKS_PER_NODE", "SLURM_JOB_CPUS_PER_NODE"):
        for nodes, held in enumerate(accumulate(_per_node(variable)), 1):
            if held >= ranks:
                return [*options, f"--nodes={nodes}"]
    return options


def available_cores(launcher: str) -> int:
    """Counts the cores of the SLURM allocation, or else the physical cores that this process may use."""
    if allocated := _per_node("SLURM_JOB_CPUS_PER_NODE"):
        return sum(allocated)
    if launcher == "srun":
        return sys.maxsize  # Outside an allocation, srun asks for a core for each rank.
    siblings = [Path(f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list")
                for cpu in os.sched_getaffinity(0)]
    return len({path.read_text() if path.exists() else path for path in siblings})


@dataclass(frozen=True)
class Launcher:
    name: str
    cores: int
    program: str
    files: list[str]
    settings: dict[str, str]
    folder: Path

    def _start(self, ranks: int, command: str, settings: dict[str, str]) -> subprocess.CompletedProcess[str]:
        words = [self.name, "-n", str(ranks)]
        environment = dict(os.environ)
        if self.name == "mpirun":
            environment["OMPI_MCA_rmaps_base_oversubscribe"] = "1"
        else:
            words += srun_options(ranks)
        if ranks > self.cores:
            environment |= {"OMPI_MCA_hwloc_base_binding_policy": "none", "OMPI_MCA_mpi_yield_when_idle": "1"}
            words += ["--overcommit"] * (self.name == "srun")
        words += [self.program, command, *self.files]
        for key, value in (self.settings | settings).items():
            words += [f"--{key}", value]
        return subprocess.run(words, env=environment, stdin=subprocess.DEVNULL, capture_output=True,
                              text=True, errors="replace", check=False)

    def job(self, kind: str, command: str, ranks: int, settings: dict[str, str]) -> Output:
        folder = self.folder / f"{kind}-{command}-{ranks}"
        print(f"scaling: {kind} {command}, ranks: {ranks}", file=sys.stderr, flush=True)
        process = self._start(ranks, command, settings | {"output.dir": str(folder)})
        if process.returncode != 0:
            causes = re.findall("^ringscan: error: (.*)", process.stderr, re.MULTILINE)
            raise JobError(f"{folder.name} failed: {causes[0] if causes else process.stderr.strip()}",
                           2 if process.returncode == 2 else 1)
        return Output(folder)

    def planned_layout(self, ranks: int, settings: dict[str, str]) -> str:
        """Returns the layout that `ringscan plan` chooses for an mc."""
        text = self._start(1, "plan", settings | {"ranks": str(ranks)}).stdout
        return str(["pixels", *re.findall(r"^  layout +(\w+)", text, re.MULTILINE)][-1])

    def planned_memory_mb(self, ranks: int, settings: dict[str, str]) -> dict[str, float]:
        """Returns what `ringscan plan` expects of a rank, by command, or nothing if it refuses that size."""
        text = self._start(1, "plan", settings | {"ranks": str(ranks)}).stdout
        found = re.findall(r"^(run|mc) on .*\n(?: .*\n)*?  memory per rank +(\d+) MB", text, re.MULTILINE)
        return {command: float(megabytes) for command, megabytes in found}


def grown(kind: str, first: Output, ranks: int) -> dict[str, str]:
    """Returns the settings that keep a rank's share of a weak study constant: more rings at finer steps."""
    if kind == "strong":
        return {}
    rings = int(first.settings["scan.rings"])
    more = round(rings * ranks / first.summary["ranks"])
    return {"scan.rings": str(more),
            "scan.step_arcmin": repr(float(first.settings["scan.step_arcmin"]) * rings / more)}
