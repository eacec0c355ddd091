"""The checks of tools/compare-peers on ringscan's own continuous scans."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Iterator

import h5py
import numpy as np

from .attitudes import write_attitudes
from .flight import SPREAD, Flight, two_pairs
from .launch import AGREEMENT, LITEBIRD, TOAST, Launcher, Peer, Run, RunError, disagreement
from .task import Task

#: This is a line of the report and whether it passes, or None if the line only informs.
Verdict = tuple[str, bool | None]
#: Our weights are float32, and a year of the plate's turns rounds its angle by as much.
WEIGHT_LIMIT = 1e-6
HOURS = Flight(duration_s=4 * 3600, plate_phase_deg=17, detectors=SPREAD)
YEAR = replace(HOURS, duration_s=365 * 86400, rate_hz=0.00725, baseline_s=1e5)


def with_and_without_plate(flight: Flight) -> tuple[Flight, Flight]:
    return flight, replace(flight, plate_rpm=0)


def fly(launcher: Launcher, command: str, task: Task, index: int, extra: dict[str, object]) -> Run:
    settings = {**task.flights[index].settings(launcher.scratch), **extra}
    return launcher.ringscan(command, settings, folder=str(task.flight_folder(index)))


def pointing(launcher: Launcher) -> Iterator[Verdict]:
    """Compares every pixel and Stokes weight with those that litebird_sim finds from the same parameters."""
    flights = (*with_and_without_plate(HOURS), *with_and_without_plate(YEAR))
    task = Task("point", str(launcher.scratch / "pointing"), flights=flights)
    theirs = launcher.peer(LITEBIRD, task, ranks=1)
    for index, flight in enumerate(flights):
        run = fly(launcher, "simulate", task, index, {"sky.spectrum": "none"})
        with h5py.File(run.folder / "streams.h5") as streams:
            pixels = streams["pixel"][()]
            weights = np.stack([streams["q_weight"], streams["u_weight"]], axis=-1)
        if pixels.shape != theirs[f"pixel{index}"].shape:
            raise RunError(
                f"we have {pixels.shape} samples, and litebird_sim {theirs[f'pixel{index}'].shape}"
            )
        off_axis = np.array([each.theta_deg != 0 for each in flight.detectors])
        for place, rows in (("on axis", ~off_axis), ("off axis", off_axis)):
            differ = (pixels != theirs[f"pixel{index}"])[rows]
            worst = np.abs(weights - theirs[f"weights{index}"])[rows].max()
            text = f"{differ.sum()} of {differ.size} pixels differ, weights by {worst:.1e}"
            yield (
                f"{flight.duration_s / 3600:4g} h  {plate_of(flight):8}  {place:8}  {text}",
                not differ.any() and worst < WEIGHT_LIMIT,
            )


def plate_of(flight: Flight) -> str:
    return "plate" if flight.plate_rpm else "no plate"


def maps(launcher: Launcher, peer: Peer, hours: float, nside: int) -> Iterator[Verdict]:
    """The peer destripes our samples, with pixels and weights of its own."""
    # It spins fast, so that a few hours cross themselves often.
    flight = replace(
        HOURS, rate_hz=5, spin_period_s=78, precession_period_s=5580, plate_rpm=17, baseline_s=20
    )
    whole_s = flight.baseline_s * launcher.ranks
    flight = replace(
        flight,
        duration_s=whole_s * max(2, round(3600 * hours / whole_s)),
        nside=nside,
        observations=launcher.ranks,
    )
    flights = (flight, replace(flight, plate_rpm=0, detectors=two_pairs(3.1, 37)))
    task = Task("destripe_ours", str(Path(launcher.scratch, f"ours-{peer.key}")), flights=flights)
    launcher.python_of(peer)
    runs = [
        fly(launcher, "run", task, index, {"map.max_condition": peer.max_condition})
        for index in range(len(flights))
    ]
    for index, each in enumerate(flights if peer is TOAST else ()):
        write_attitudes(launcher, each.settings(launcher.scratch), task.attitudes_path(index))
    theirs = launcher.peer(peer, task)
    for index, run in enumerate(runs):
        fractions = disagreement(run.destriped(), theirs[f"map{index}"], run.map("sky"))
        text = "  ".join(f"{name} {100 * each:.2g}%" for name, each in zip("IQU", fractions))
        yield f"{plate_of(flights[index]):8}  {text}", all(each < AGREEMENT for each in fractions)
