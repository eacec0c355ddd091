"""The rows of tools/benchmark that hold the paths of real analyses against the plainest one, and Madam."""

from __future__ import annotations

from dataclasses import replace
from typing import Iterator

import numpy as np

from .bench import PIXEL_SKY, Bench, Settings
from .effect_rows import LFI_30, QUICK_YEAR
from .launch import MADAM, Run, Unavailable
from .lines import Line, at_most_times, faster
from .task import Array, Task


def nanoseconds_per_sample(run: Run) -> float:
    return float(1e9 * run.summary["seconds_per_realisation"] / run.summary["samples"])


def lfi30_mc(bench: Bench) -> Iterator[Line]:
    """A polarised realisation of LFI 30 GHz, for each sample, against one of Table 1."""
    count = 4 if bench.options.quick else 320  # So many repay a factorisation.
    many: Settings = {"mc.count": count}
    year = QUICK_YEAR if bench.options.quick else {}
    plain = [nanoseconds_per_sample(bench.simulate("mc", many))]
    polarised = []
    for _ in bench.long_rounds:
        run = bench.launcher.ringscan("mc", {**year, **PIXEL_SKY, **many}, LFI_30)
        polarised.append(nanoseconds_per_sample(run))
        plain.append(nanoseconds_per_sample(bench.simulate("mc", many)))
    each_s = run.summary["seconds_per_realisation"]
    set_up_s = run.summary["seconds"]["total"] - count * each_s
    work = f"one of {count} realisations, {run.summary['solver']['method']}"
    yield Line(work, f"{each_s:.3g} s, after {set_up_s:.3g} s of set-up")
    yield at_most_times("for each sample", polarised, "Table 1", plain, 2, "ns")


def awkward_rings(bench: Bench) -> Iterator[Line]:
    """A realisation with the default 2148 = 12 x 179 samples a ring, against one with 2160."""
    lengths = [bench.size.samples_per_ring - 12, bench.size.samples_per_ring]
    rounds = [
        [bench.realisation_s({"scan.samples_per_ring": each}) for each in lengths] for _ in bench.close_rounds
    ]
    awkward, smooth = zip(*rounds)
    yield at_most_times(f"{lengths[0]} samples a ring", awkward, f"with {lengths[1]}", smooth, 1.15)


def chi2_over_white(stokes: Array, run: Run) -> float:
    """Judges a map of the run's streams, so that Madam's and ours are judged alike."""
    sky, sigma = run.map("sky"), run.map("sensitivity")
    ours, white = (each - sky - np.nanmean(each - sky) for each in (stokes, run.map("white")))
    return float(np.nansum((ours / sigma) ** 2) / np.nansum((white / sigma) ** 2))


def optimal(bench: Bench) -> Iterator[Line]:
    """An optimal realisation of the year, noise included, against Madam with its prior, at two knees."""
    if bench.options.madam is None:
        raise Unavailable("Madam needs --madam LIBRARY")
    for knee_hz, baselines in ((0.05, 60), (10, 240)):
        settings: Settings = {**bench.like_peers, "destripe.method": "optimal", "noise.knee_hz": knee_hz}
        settings["solver.tolerance"] = 1e-4
        run = bench.simulate("run", settings)
        run = replace(run, folder=run.folder.rename(bench.launcher.scratch / f"optimal-{knee_hz}"))
        year = replace(bench.size, streams=str(run.folder / "streams.h5"), knee_hz=knee_hz, tolerance=1e-4)
        year = replace(year, prior_baselines=min(baselines, year.samples_per_ring // 2))
        task = Task("destripe_year", str(bench.launcher.scratch / MADAM.key), year=year, repeats=1)
        task = replace(task, library=str(bench.options.madam.resolve()))
        ours, theirs = [], []
        for _ in bench.rounds:
            ours.append(bench.realisation_s(settings, 8 if bench.options.quick else 96))
            result = bench.launcher.peer(MADAM, task)
            theirs.append(float(result["seconds"][0]))
        work = f"a knee of {knee_hz:g} Hz, {run.summary['solver']['iterations']} iterations"
        yield faster(work, ours, f"Madam with {60 / baselines:g} s baselines", theirs, 6)
        chi2, madams = (chi2_over_white(each, run) for each in (run.destriped(), result["map"]))
        yield Line("chi2", f"{chi2:.4f}", f"Madam {madams:.4f}", target="no more", met=chi2 <= madams)


ROWS = (lfi30_mc, awkward_rings, optimal)
