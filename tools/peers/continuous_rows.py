"""The rows of tools/benchmark for continuous scans: LiteBIRD's year, and a slice of it beside the peers."""

from __future__ import annotations

from dataclasses import replace
from statistics import median
from typing import Iterator

import numpy as np

from .bench import PIXEL_SKY, Bench, Settings
from .flight import Flight
from .launch import CHECKOUT, LITEBIRD, TOAST, Peer, Run, RunError, Unavailable
from .lines import Line, at_most, at_most_times, faster, gigabytes
from .task import Array, Result, Task

LITEBIRD_JOB = CHECKOUT / "jobs/missions/litebird.ini"
QUICK_JOB: Settings = {"scan.duration_days": 4, "scan.sample_rate_hz": 1, "plate.rpm": 2.3, "map.nside": 32}
#: This is the depth in Q and U of LiteBIRD's 140 GHz channel with even hits, and the time behind it.
PUBLISHED_UK_ARCMIN = 7.245
PUBLISHED_DETECTOR_DAYS = 0.8 * 144 * 3 * 365 * 0.85 * 0.95 * 0.95
SKY_ARCMIN2 = 4 * np.pi * (10800 / np.pi) ** 2
QUICK_SLICE = Flight(duration_s=86400 / 4, rate_hz=2, nside=32)


def depth(work: str, run: Run, variance: Array) -> Line:
    """Judges the depth from each pixel's variance in K^2, which times its hits is that of one sample."""
    hits = run.map("hits")
    even_uk_arcmin = 1e6 * np.sqrt(np.nanmean(variance * hits) * SKY_ARCMIN2 / hits.sum())
    detector_days = run.summary["detectors"] * run.summary["duration_days"]
    scaled = float(even_uk_arcmin * np.sqrt(detector_days / PUBLISHED_DETECTOR_DAYS))
    miss = scaled / PUBLISHED_UK_ARCMIN - 1
    return Line(
        work,
        f"{scaled:.3f} uK arcmin",
        f"published {PUBLISHED_UK_ARCMIN}",
        f"{miss:+.2%}",
        "within 1%",
        abs(miss) <= 0.01,
    )


def litebird_run(bench: Bench) -> Iterator[Line]:
    """LiteBIRD's year against the Table 1 run; its memory and its white depth."""
    settings = {**(QUICK_JOB if bench.options.quick else {}), **PIXEL_SKY}
    table1, runs = [], []
    for _ in bench.long_rounds:
        table1 += [bench.simulate("run", {"solver.method": "assembled"}).wall_s for _ in bench.rounds]
        runs.append(bench.launcher.ringscan("run", settings, LITEBIRD_JOB))
    run, seconds = runs[-1], [each.wall_s for each in runs]
    work = f"{run.summary['samples']:.2g} samples, whole launch"
    yield at_most_times(work, seconds, "Table 1 run", table1, 40)
    yield at_most("its memory, summed over ranks", gigabytes(runs), 6, "GB")
    covariance, noise = run.map("covariance"), run.map("white") - run.map("sky")
    for name, stated, drawn in zip("QU", covariance[[3, 5]], noise[1:]):
        yield depth(f"white depth in {name}, scaled, from the covariance", run, stated)
        yield depth("the same, from the noise drawn", run, drawn**2)


def check_noise(bench: Bench, peer: Peer, result: Result, run: Run) -> None:
    """The programs draw different noise, so only its level can show that they did the same work."""
    ours = run.destriped() - run.map("sky")
    ratio = float(np.nanmedian(np.abs(result["residual"][1:])) / np.nanmedian(np.abs(ours[1:])))
    text = f"{peer.name}'s map of the slice has {ratio:.2f} times our noise in Q and U"
    if "iterations" in result:
        text += f", after {result['iterations']} iterations against our {run.summary['solver']['iterations']}"
    if not 0.8 < ratio < 1.25:
        raise RunError(text)
    if not any(note.startswith(f"{peer.name}'s map of the slice") for note in bench.notes):
        bench.notes.append(text + ".")


def litebird_slice(bench: Bench) -> Iterator[Line]:
    """Days of that scan, simulated and destriped by each peer in memory, against our whole run."""
    launcher = bench.launcher
    flight = QUICK_SLICE if bench.options.quick else Flight(duration_s=86400 * bench.options.slice_days)
    # TOAST has a cost for each observation in each iteration, so a rank gets only one.
    flight = replace(flight, observations=launcher.ranks)
    task = Task("simulate_and_destripe", str(launcher.scratch / "slice"), flights=(flight,))
    settings = {**flight.settings(launcher.scratch), "sky.map": task.sky_path, "output.streams": "false"}
    runs: list[Run] = []
    measured = []
    for peer in (TOAST, LITEBIRD):
        results = []
        try:
            for _ in bench.long_rounds:
                results.append(launcher.peer(peer, task))
                runs += [launcher.ringscan("run", settings) for _ in bench.rounds]
                check_noise(bench, peer, results[-1], runs[-1])
        except Unavailable as reason:
            yield Line(f"skipped: {reason}")
            continue
        seconds, peak_gb = (median(float(each[key]) for each in results) for key in ("seconds", "peak_gb"))
        measured.append((seconds, peak_gb, peer.name))
    for place, (seconds, peak_gb, name) in enumerate(sorted(measured)):
        work = (
            f"{flight.duration_s / 86400:g} days, {runs[0].summary['samples']:.2g} samples, our whole launch"
        )
        lines = (
            faster(work, [run.wall_s for run in runs], f"{name}, warm", [seconds], 30),
            at_most_times("memory, summed over ranks", gigabytes(runs), name, [peak_gb], 0.1, "GB"),
        )
        # The targets are against the faster peer.
        yield from (replace(line, target="", met=None) if place else line for line in lines)
    if measured:
        bench.notes.append(
            "On the slice every program scans the same FITS map. The peers' times leave out start-up and "
            f"compilation; they keep their pointing, and draw noise in {flight.observations} separate pieces."
        )


def litebird_channel(bench: Bench) -> Iterator[Line]:
    """A Monte Carlo of 144 detectors at distinct places, scaled to all of LiteBIRD. It takes 18 GB."""
    detectors, days, count, mission_detector_days = 144, 24, 16, 4508 * 3 * 365
    # The beams lie on a sunflower's spiral, 8 degrees in radius.
    beams = [(8 * np.sqrt((k + 0.5) / detectors), k * 137.508 % 360, 45 * (k % 4)) for k in range(detectors)]
    rows = [f"D{k},{theta},{phi},{psi},23.7,38.44,0.02,1e-5\n" for k, (theta, phi, psi) in enumerate(beams)]
    table = bench.launcher.scratch / "channel.csv"
    table.write_text("name,theta_deg,phi_deg,polarisation_deg,fwhm_arcmin,net_uk_sqrt_s,knee_hz,fmin_hz\n"
                     + "".join(rows))
    settings: Settings = {"instrument.detectors": table, "scan.duration_days": days, "mc.count": count,
                          "destripe.prior": "false", **(QUICK_JOB if bench.options.quick else {})}
    run = bench.launcher.ringscan("mc", settings, LITEBIRD_JOB)
    flown = detectors * run.summary["duration_days"]
    yield Line(f"{count} realisations of {run.summary['samples']:.2g} samples",
               f"{run.wall_s:.3g} s, {gigabytes([run])[0]:.3g} GB")
    hours = run.wall_s / count * run.summary["ranks"] / 3600 * mission_detector_days / flown
    yield at_most("one of 4508 detectors for 3 years, scaled, with its share of the set-up", [hours], 10,
                  "core-hours")


ROWS = (litebird_run, litebird_slice, litebird_channel)
