"""Starts ringscan and the peers' scripts under MPI, and compares their maps."""

from __future__ import annotations

import argparse
import json
import os
import shlex
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Mapping, Sequence

import h5py
import numpy as np

from .task import Array, Result, Scan, Task

CHECKOUT = Path(__file__).resolve().parents[2]
#: Two maps may differ by at most this fraction of their noise.
AGREEMENT = 0.01
ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMP_NUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}


class RunError(Exception):
    """A program failed."""


class Unavailable(Exception):
    """A peer is not there; the message says how to provide it."""


@dataclass(frozen=True)
class Peer:
    name: str
    key: str
    #: The peer's interpreter must be able to import this package.
    package: str
    #: Past this condition number the peer leaves a pixel out.
    max_condition: float = 100
    #: The interpreter must be able to import this one too.
    companion: str = "mpi4py"


TOAST = Peer("TOAST", "toast", "toast")
LITEBIRD = Peer("litebird_sim", "litebird", "litebird_sim", max_condition=1e10)
MADAM = Peer("Madam", "madam", "mpi4py")
DUCC = Peer("ducc0", "ducc", "ducc0", companion="healpy")
PYSANEPIC = Peer("pysanepic", "pysanepic", "pysanepic", companion="healpy")


@dataclass(frozen=True)
class Run:
    """What one launch of ringscan gave."""

    wall_s: float
    folder: Path
    summary: dict[str, Any]
    #: This has the ranks and the command line, so launches of one job have the same.
    settings: str
    written_bytes: int

    def map(self, name: str) -> Array:
        with h5py.File(self.folder / "maps.h5") as maps:
            return np.asarray(maps[name], dtype=float)

    def destriped(self) -> Array:
        return self.map("destriped")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--ringscan", type=Path, default=CHECKOUT / "build/bin/ringscan", metavar="PROGRAM")
    for peer in (TOAST, LITEBIRD):
        parser.add_argument(
            f"--{peer.key}",
            metavar="PYTHON",
            default=sys.executable,
            help=f"a Python that has {peer.package} and mpi4py (default: this one)",
        )
    parser.add_argument("--ranks", type=int, default=2, help="for every program (default: 2)")
    parser.add_argument(
        "--mpirun", default="mpirun", metavar="COMMAND", help="the launcher, with any options"
    )
    parser.add_argument("--scratch", type=Path, metavar="DIR", help="where to make the temporary folder")


class Launcher:
    def __init__(self, options: argparse.Namespace, scratch: Path) -> None:
        self.options = options
        self.scratch = scratch
        self.ranks: int = options.ranks
        #: These are the launches of ringscan so far.
        self.runs: list[Run] = []

    def launch(self, command: Sequence[object], ranks: int) -> float:
        start = time.perf_counter()
        self._run([*shlex.split(self.options.mpirun), "-n", str(ranks), *map(str, command)])
        return time.perf_counter() - start

    def _run(self, words: Sequence[str], *modules: Path, **environment: str) -> str:
        """Returns what a command prints. Python finds this package, and those in the folders `modules`."""
        folders = [*map(str, modules), str(CHECKOUT / "tools"), os.environ.get("PYTHONPATH")]
        path = os.pathsep.join(filter(None, folders))
        try:
            done = subprocess.run(
                words,
                env={**os.environ, **ENVIRONMENT, **environment, "PYTHONPATH": path},
                text=True,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
            )
        except OSError as error:
            raise RunError(f"cannot start {words[0]}: {error}") from error
        if done.returncode != 0:
            raise RunError(
                f"{shlex.join(words)}\nended with status {done.returncode}:\n{done.stdout[-3000:]}"
            )
        return done.stdout

    def ringscan(
        self,
        command: str,
        settings: Mapping[str, object],
        job: Path | None = None,
        ranks: int | None = None,
        folder: str = "ringscan",
    ) -> Run:
        """Launches a command into an emptied folder. A list as a setting gives its key several values."""
        out = self.scratch / folder
        shutil.rmtree(out, ignore_errors=True)
        words: list[object] = [self.options.ringscan, command, *([job] if job else []), "--output.dir", out]
        for key, value in settings.items():
            words += [f"--{key}", *(value if isinstance(value, list) else [value])]
        wall_s = self.launch(words, ranks or self.ranks)
        summary = out / "summary.json"
        figures = json.loads(summary.read_text()) if summary.exists() else {}
        written = sum(each.stat().st_size for each in out.rglob("*") if each.is_file())
        self.runs.append(Run(wall_s, out, figures, f"{ranks or self.ranks} {words}", written))
        return self.runs[-1]

    def built_package(self) -> Path:
        """Returns the folder of the Python package that was built with the program."""
        package = Path(self.options.ringscan).resolve().parents[1] / "python"
        if not any(package.glob("ringscan/_engine*.so")):
            raise Unavailable(f"{package} has no engine")
        return package

    def module(self, name: str, *arguments: object) -> None:
        """Runs a module of this package on the ranks, in this Python."""
        self.launch([sys.executable, "-m", "mpi4py", "-m", name, *arguments], self.ranks)

    def plan(self, job: Path, ranks: int) -> str:
        words = [str(self.options.ringscan), "plan", str(job), "--ranks", str(ranks)]
        return subprocess.run(words, env={**os.environ, **ENVIRONMENT}, text=True, capture_output=True).stdout

    def python_of(self, peer: Peer) -> str:
        """Returns the interpreter for a peer's script. Madam's runs in that of either of the other peers."""
        keys = [TOAST.key, LITEBIRD.key] if peer is MADAM else [peer.key]
        needs = (peer.package, peer.companion)
        probe = f"from importlib.util import find_spec as f; exit(not all(map(f, {needs})))"
        for python in (str(getattr(self.options, key)) for key in keys):
            try:
                if subprocess.run([python, "-c", probe], capture_output=True).returncode == 0:
                    return python
            except OSError as error:
                raise RunError(f"cannot start {python}: {error}") from error
        raise Unavailable(f"{peer.name} needs --{keys[0]} PYTHON, one that has {' and '.join(needs)}")

    def threaded_peer(self, peer: Peer, argument: str) -> None:
        """Runs a peer's script without mpirun, which could bind all its threads to one core."""
        words = [self.python_of(peer), "-m", f"peers.{peer.key}_peer", argument]
        self._run(words, OMP_NUM_THREADS=str(self.ranks))

    def beside_engine(self, peer: Peer, job: Mapping[str, object]) -> dict[str, float]:
        """Runs a script that calls both a peer and our engine on one core, and returns the JSON it prints."""
        words = [self.python_of(peer), "-m", f"peers.{peer.key}_peer", json.dumps(job)]
        lines = self._run(words, self.built_package()).splitlines()
        return dict(json.loads([line for line in lines if line.startswith("{")][-1]))

    def peer(self, peer: Peer, task: Task, ranks: int | None = None, script: str = "peer") -> Result:
        """Has a peer do a task, and returns its result, with the whole launch's time as "wall_s"."""
        python = self.python_of(peer)
        Path(task.folder).mkdir(parents=True, exist_ok=True)
        words = [python, "-m", f"peers.{peer.key}_{script}", task.to_json()]
        wall_s = self.launch(words, ranks or self.ranks)
        with np.load(task.result_path) as stored:
            return {**stored, "wall_s": wall_s}

    def destripe_like(self, peer: Peer, scan: Scan, files: Sequence[Path]) -> Run:
        return self.ringscan(
            "destripe",
            {
                "input.streams": list(files),
                "map.nside": scan.nside,
                "map.frame": scan.frame,
                "map.stokes": scan.stokes,
                "map.max_condition": peer.max_condition,
                "destripe.baseline_s": scan.baseline_s,
                "destripe.prior": "false",
                "solver.tolerance": scan.tolerance,
            },
        )


def disagreement(ours: Array, theirs: Array, sky: Array | float = 0) -> list[float]:
    """Returns each Stokes parameter's rms difference over the rms of the noise, without I's monopole."""
    seen, also_seen = np.isfinite(ours[0]), np.isfinite(theirs[0])
    both = seen & also_seen
    if ours.shape != theirs.shape or both.sum() <= (1 - AGREEMENT) * (seen | also_seen).sum():
        raise RunError(f"the maps cover {seen.sum()} and {also_seen.sum()} pixels, {both.sum()} in common")
    difference, noise = (ours - theirs)[:, both], (theirs - sky)[:, both]
    for values in (difference, noise):
        values[0] -= values[0].mean()
    return [float(each) for each in np.sqrt((difference**2).mean(axis=1) / (noise**2).mean(axis=1))]
