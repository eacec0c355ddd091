"""The sizes of tools/benchmark, and the data and launches that several of its rows share."""

from __future__ import annotations

import argparse
from dataclasses import replace
from functools import cached_property

import h5py
import numpy as np

from .launch import AGREEMENT, CHECKOUT, MADAM, Launcher, Peer, Run, RunError, Unavailable, disagreement
from .task import Array, Result, Task, Year

Settings = dict[str, object]
TABLE1 = CHECKOUT / "jobs/paper/table1.ini"
GHZ100 = CHECKOUT / "jobs/100ghz.ini"
#: The peers scan a map's pixels, so the rows that time noise and map-making do too.
PIXEL_SKY: Settings = {"beam.convolve": "false", "sky.interpolate": "false"}
QUICK_YEAR = Year(nside=16, rings=96, spins=8, samples_per_ring=216, rate_hz=3.6, noise_rings=16)


def seconds_without(run: Run, *stages: str) -> float:
    seconds = run.summary["seconds"]
    return float(seconds["total"] - sum(seconds.get(stage, 0) for stage in stages))


class Bench:
    """Holds the sizes of the jobs, and makes once the data that several rows use."""

    def __init__(self, launcher: Launcher, options: argparse.Namespace) -> None:
        self.launcher = launcher
        self.options = options
        self.rounds = range(options.rounds)
        #: Short jobs get more rounds where their ratio is nearer to its aim than a shared machine's scatter.
        self.close_rounds = range(options.rounds * (1 if options.quick else 5))
        self.long_rounds = range(options.long_rounds)
        self.size = QUICK_YEAR if options.quick else Year()
        self.notes: list[str] = []

    def simulate(self, command: str, settings: Settings, paper: bool = True, ranks: int | None = None) -> Run:
        small: Settings = {
            "scan.rings": self.size.rings,
            "scan.step_arcmin": 21600 / self.size.rings,
            "sky.lmax": 32,
            "scan.spins_per_ring": self.size.spins,
            "scan.samples_per_ring": self.size.samples_per_ring,
        }
        if "map.nside" not in settings:
            small["map.resolution"] = 5
        return self.launcher.ringscan(
            command, {**(small if self.options.quick else {}), **settings}, TABLE1 if paper else GHZ100, ranks
        )

    def realisation_s(
        self, settings: Settings, count: int = 32, paper: bool = True, ranks: int | None = None
    ) -> float:
        run = self.simulate("mc", {**settings, "mc.count": count}, paper, ranks)
        return float(run.summary["seconds_per_realisation"])

    @property
    def like_peers(self) -> Settings:
        """These settings turn Table 1 into a job that the peers can solve."""
        plain: Settings = {"destripe.weights": "ml", "destripe.prior": "false"}
        return {"map.grid": "healpix", "map.nside": self.size.nside, **plain}

    @cached_property
    def year_and_maps(self) -> tuple[Year, Array, Array]:
        run = self.simulate(
            "run",
            {**self.like_peers, "solver.method": "matrix-free", "solver.tolerance": self.size.tolerance},
        )
        path = self.launcher.scratch / "year.h5"
        with h5py.File(run.folder / "streams.h5") as streams, h5py.File(path, "w") as year:
            year.attrs.update(
                {key: streams.attrs[key] for key in ("grid", "nside", "ordering", "frame", "units")}
            )
            for name in ("pixel", "total"):
                year[name] = streams[name][()]
        with h5py.File(run.folder / "maps.h5") as maps:
            sky = np.asarray(maps["sky"], dtype=float)
        iterations = run.summary["solver"]["iterations"]
        return replace(self.size, streams=str(path), iterations=iterations), run.destriped(), sky

    @property
    def year(self) -> Year:
        return self.year_and_maps[0]

    def on_year(self, peer: Peer, name: str, repeats: int) -> Result:
        """Runs a peer's task, and checks any maps that it makes against ours."""
        year = self.size if name == "noise" else self.year
        library = str(self.options.madam.resolve()) if peer is MADAM else ""
        result = self.launcher.peer(
            peer,
            Task(name, str(self.launcher.scratch / peer.key), year=year, library=library, repeats=repeats),
        )
        for key in {"map", "mc_map"} & result.keys():
            _, ours, sky = self.year_and_maps
            self.check_maps(f"{peer.name}'s map of the year", disagreement(ours, result[key], sky))
        return result

    def check_maps(self, what: str, fractions: list[float]) -> None:
        text = f"{what} differs from ours by {100 * max(fractions):.2g}% of the noise"
        if not all(each < AGREEMENT for each in fractions):
            raise RunError(text)
        if not any(note.startswith(what) for note in self.notes):
            self.notes.append(text + ".")

    @cached_property
    def against_madam(self) -> tuple[list[float], list[float], list[Result]]:
        """This has the seconds of our realisations and of our destriping from memory, and Madam's results."""
        if self.options.madam is None:
            raise Unavailable("Madam needs --madam LIBRARY")
        self.launcher.python_of(MADAM)
        realisations, solutions, results = [], [], []
        for _ in self.rounds:
            realisations.append(self.realisation_s(self.like_peers))
            results.append(self.on_year(MADAM, "destripe_year", 3))
            run = self.launcher.ringscan(
                "destripe",
                {
                    "input.streams": self.year.streams,
                    "solver.method": "matrix-free",
                    "solver.tolerance": self.year.tolerance,
                },
            )
            solutions.append(seconds_without(run, "startup", "read", "write"))
            self.check_maps(
                "Madam's map of the year",
                disagreement(run.destriped(), results[-1]["map"], self.year_and_maps[2]),
            )
        self.notes.append("Madam's times include writing one map.")
        return realisations, solutions, results
