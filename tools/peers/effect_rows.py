"""The rows of tools/benchmark for systematic effects: a convolved sample, and a run with every effect."""

from __future__ import annotations

import json
from dataclasses import asdict, replace
from typing import Iterator

import h5py
import numpy as np

from .attitudes import write_attitudes
from .bench import PIXEL_SKY, Bench, Settings
from .continuous_rows import LITEBIRD_JOB, QUICK_JOB
from .convolution import MMAX, Convolution
from .launch import CHECKOUT, DUCC, RunError
from .lines import Line, at_most_times, faster, gigabytes
from .mission_rows import LFI_70
from .task import Array, Result

LFI_30 = CHECKOUT / "jobs/lfi/lfi30.ini"
LFI_30_BUDGET = CHECKOUT / "jobs/lfi/lfi30_budget.ini"
QUICK_YEAR: Settings = {
    "scan.rings": 120,
    "scan.step_arcmin": 180,
    "scan.spins_per_ring": 4320,
    "scan.samples_per_ring": 240,
    "map.nside": 16,
    "sky.lmax": 32,
}
#: Our samples may differ from ducc0's by at most this fraction of their rms.
SAMPLE_AGREEMENT = 1e-3


def error_of(samples: Array, exact: Array) -> float:
    return float(np.sqrt(np.mean((samples - exact) ** 2) / np.mean(exact**2)))


def run_ducc(bench: Bench, job: Convolution) -> Result:
    """Times ducc0, whose script also writes the sky and the beam that ringscan then reads."""
    bench.launcher.threaded_peer(DUCC, json.dumps(asdict(job)))
    with np.load(job.path("result.npz")) as stored:
        return dict(stored)


def beam(bench: Bench) -> Iterator[Line]:
    """Samples through a polarised elliptical beam, against ducc0's totalconvolve at equal accuracy."""
    job = Convolution(str(bench.launcher.scratch), threads=bench.launcher.ranks)
    if bench.options.quick:
        job = replace(job, lmax=64, fwhm_arcmin=360, days=1)
    bench.launcher.python_of(DUCC)
    write_attitudes(bench.launcher, job.settings(), job.path("attitudes.npy"))
    exact = run_ducc(bench, job)["exact"]
    results, runs = [], []
    for _ in bench.rounds:
        runs.append(bench.launcher.ringscan("simulate", job.settings()))
        with h5py.File(runs[-1].folder / "streams.h5") as streams:
            error = error_of(streams["total"][0][job.checked], exact)
        if not error < SAMPLE_AGREEMENT:
            raise RunError(f"our samples differ from ducc0's by {error:.2g} of their rms")
        results.append(run_ducc(bench, replace(job, error=error)))
    last = results[-1]
    stages = [run.summary["seconds"] for run in runs]
    yield faster(
        f"{job.samples:.2g} samples, IQU, lmax {job.lmax}, mmax {MMAX}, set-up included",
        [each["beam_maps"] + each["beam_samples"] for each in stages],
        DUCC.name,
        [float(each["set_up_s"] + each["samples_s"]) for each in results],
        1,
    )
    yield faster(
        "a sample, without the set-up",
        [1e9 * each["beam_samples"] / job.samples for each in stages],
        DUCC.name,
        [1e9 * float(each["samples_s"]) / job.samples for each in results],
        1,
        "ns",
    )
    yield Line(
        "the samples' error over their rms, against ducc0 at 1e-8",
        f"{error:.2g} (reported {runs[-1].summary['beam_accuracy']:.2g})",
        f"{DUCC.name} {error_of(last['found'], last['exact']):.2g}",
        target=f"{SAMPLE_AGREEMENT:g} or less",
        met=True,
    )
    bench.notes.append(
        f"ducc0 has {job.threads} threads, {'single' if last['single'] else 'double'} precision and an "
        f"epsilon of {last['epsilon']:g}, the loosest tried whose measured error is within ours. It "
        "is given its pointing; our times include ours, and the ideal signal through the round beam."
    )


def effects(bench: Bench) -> Iterator[Line]:
    """LFI's 30 GHz year with every effect and calibration, against the plain one; also with the budget."""
    size = QUICK_YEAR if bench.options.quick else {}
    plain: list[float] = []
    every: list[float] = []
    budget: list[float] = []
    for _ in bench.long_rounds:
        plain += [bench.launcher.ringscan("run", {**size, **PIXEL_SKY}, LFI_30).wall_s for _ in bench.rounds]
        for seconds, wanted in ((every, "false"), (budget, "true")):
            run = bench.launcher.ringscan("run", {**size, "output.budget": wanted}, LFI_30_BUDGET)
            seconds.append(run.wall_s)
    yield at_most_times("every effect and calibration, whole launch", every, "the plain run", plain, 5)
    line = at_most_times("the same with the error budget", budget, "the plain run", plain, 0)
    yield replace(line, target="", met=None)


def true_sky(bench: Bench) -> Iterator[Line]:
    """The shipped missions through their beams, against the same jobs on a sky in pixels."""
    for job, quick in ((LFI_30, QUICK_YEAR), (LFI_70, QUICK_YEAR), (LITEBIRD_JOB, QUICK_JOB)):
        size = quick if bench.options.quick else {}
        plain, true = [], []
        for _ in bench.long_rounds:
            plain.append(bench.launcher.ringscan("run", {**size, **PIXEL_SKY}, job))
            true.append(bench.launcher.ringscan("run", size, job))
        seconds = [[run.wall_s for run in runs] for runs in (true, plain)]
        for line in (
            at_most_times(f"{job.name}, whole launch", seconds[0], "in pixels", seconds[1], 0),
            at_most_times("its memory", gigabytes(true), "in pixels", gigabytes(plain), 0, "GB"),
        ):
            yield replace(line, target="", met=None)


ROWS = (beam, effects, true_sky)
