"""The rows of tools/benchmark for the Python engine. Run as a module, it is the ranks that are timed."""

from __future__ import annotations

import json
import sys
import time
from importlib import import_module
from pathlib import Path
from typing import Iterator

from .bench import PIXEL_SKY, Bench, Settings
from .effect_rows import LFI_30, QUICK_YEAR
from .launch import AGREEMENT, CHECKOUT, PYSANEPIC, RunError
from .lines import Line, at_most_times, faster

QUICK_PYSANEPIC = {"days": 0.25, "rate_hz": 1, "nside": 8, "repeats": 1}


def python(bench: Bench) -> Iterator[Line]:
    """A realisation from Python, with its maps whole on every rank, against one of mc that keeps no maps."""
    package = bench.launcher.built_package()
    answer = bench.launcher.scratch / "seconds.txt"
    for name, job, count in (("Table 1", CHECKOUT / "jobs/paper/table1.ini", 32), ("LFI 30 GHz", LFI_30, 8)):
        settings: Settings = {**(QUICK_YEAR if bench.options.quick else {}), **PIXEL_SKY, "mc.count": count}
        if job != LFI_30:
            settings = {key: value for key, value in settings.items() if key != "map.nside"}
        ours, programs = [], []
        for _ in bench.rounds:
            programs.append(bench.launcher.ringscan("mc", settings, job).summary["seconds_per_realisation"])
            bench.launcher.module(__name__, package, job, json.dumps(settings), answer)
            ours.append(float(answer.read_text()))
        yield at_most_times(f"a realisation of {name} from Python", ours, "mc", programs, 1.1)


def pysanepic(bench: Bench) -> Iterator[Line]:
    """The optimal map of a continuous scan from Python, against pysanepic's, in CPU time on one core."""
    job = QUICK_PYSANEPIC if bench.options.quick else {}
    results = [bench.launcher.beside_engine(PYSANEPIC, job) for _ in bench.long_rounds]
    ours, theirs = ([each[f"{name}_s"] for each in results] for name in ("ringscan", "pysanepic"))
    last = results[-1]
    yield faster(f"the optimal map of {last['samples']:.2g} samples", ours, PYSANEPIC.name, theirs, 5)
    excess = last["ringscan_noise"] / last["pysanepic_noise"] - 1
    if not excess < AGREEMENT and not bench.options.quick:
        raise RunError(f"our map has {excess:.1%} more noise than pysanepic's")
    bench.notes.append(f"The noise of our optimal map differs from that of pysanepic's by {excess:+.2%}.")


def time_realisations(package: str, job: str, settings: str, answer: str) -> None:
    sys.path.insert(0, package)
    comm = import_module("mpi4py.MPI").COMM_WORLD
    simulation = import_module("ringscan").Simulation(job, json.loads(settings), comm, progress=False)
    count = int(simulation.settings["mc.count"])
    simulation.realisation(count)  # The first call builds the map-maker, so it is not timed.
    start = time.perf_counter()
    for number in range(count):
        simulation.realisation(number)["destriped"]
    if comm.rank == 0:
        Path(answer).write_text(str((time.perf_counter() - start) / count))


ROWS = (python, pysanepic)

if __name__ == "__main__":
    time_realisations(*sys.argv[1:])
