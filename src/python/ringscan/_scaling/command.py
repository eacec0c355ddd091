"""The command tools/scaling."""

import argparse
import math
import os
import shutil
import sys
from pathlib import Path

from .._files import FolderError
from .._output import Output
from .._text import printable_lines
from . import tables
from .jobs import Job, JobError, Launcher, Series, available_cores, grown
from .model import MOST_RANKS, Model, Network

# The study keeps to one solver, because `auto` would change it with the size and the command.
_DEFAULTS = {"solver.method": "matrix-free", "mc.count": "8"}
_FIXED = {"output.streams": "false", "mc.groups": "1"}
_PLANNED_RANKS = (32, MOST_RANKS)


def rank_list(text: str) -> list[int]:
    ranks = sorted({int(word) for word in text.split(",")})
    if ranks[0] < 1:
        raise ValueError(text)
    return ranks


def positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ValueError(text)
    return float(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="scaling", allow_abbrev=False,
        usage="%(prog)s --ranks 1,2,4 --output DIR [options] [FILE.ini] [--section.key VALUE]...",
        description="Times a run without streams and a short mc on each number of ranks, writes tables and "
                    f"plots, and projects them to {MOST_RANKS} ranks.",
        epilog="Settings go to ringscan. Unless a flag says otherwise, solver.method is matrix-free, "
               f"solver.layout is what `plan` chooses for {MOST_RANKS} ranks, and mc.count is 8. "
               "Exit status: 0 done, 2 bad arguments or settings, 1 any other failure.")
    parser.add_argument("file", nargs="?", metavar="FILE.ini", help="the scan, as run on the fewest ranks")
    parser.add_argument("--ranks", type=rank_list, required=True, help="numbers of ranks, such as 1,2,4")
    parser.add_argument("--output", type=Path, required=True, metavar="DIR", help="folder for the results")
    parser.add_argument("--launcher", choices=("mpirun", "srun"), default="mpirun", help="default: mpirun")
    parser.add_argument("--program", metavar="PATH", default=os.environ.get("RINGSCAN_PROGRAM", "ringscan"),
                        help="default: %(default)s")
    parser.add_argument("--study", choices=("strong", "weak", "both"), default="both",
                        help="a fixed scan, or more rings at finer steps on more ranks; default: both")
    parser.add_argument("--cores", type=positive, help="jobs of more ranks are oversubscribed; default: the "
                        "SLURM allocation's, or this machine's")
    parser.add_argument("--latency-us", type=positive, default=2.0,
                        help="of the projected network; default: 2")
    parser.add_argument("--bandwidth-gb-s", type=positive, default=1.0,
                        help="of the projected network, for each rank; default: 1")
    return parser


def _parse(words: list[str]) -> tuple[argparse.Namespace, dict[str, str]]:
    parser = _parser()
    own, settings = [], {}
    remaining = iter(words)
    for word in remaining:
        key, equals, value = word.partition("=")
        if not (key.startswith("--") and "." in key):
            own.append(word)
        elif given := value if equals else next(remaining, ""):
            settings[key[2:]] = given
        else:
            parser.error(f"{key} needs a value")
    options = parser.parse_args(own)
    for key in settings.keys() & {"output.dir", *_FIXED}:
        parser.error(f"the study sets {key} itself")
    if settings.get("mc.count") == "1":
        parser.error("mc.count must be at least 2, to tell a realisation's traffic from that of the set-up")
    for program in (options.program, options.launcher):
        if shutil.which(program) is None:
            parser.error(f"cannot find the program '{program}'")
    return options, _DEFAULTS | settings | _FIXED


def _measure(launcher: Launcher, kinds: list[str], ranks: list[int]) -> tuple[list[Series], Output]:
    """Returns a series for each kind of scaling, and the run on the fewest ranks, which they share."""
    first = {command: launcher.job("base", command, ranks[0], {}) for command in tables.COMMANDS}

    def jobs(kind: str, command: str) -> list[Job]:
        outputs = [first[command], *(launcher.job(kind, command, count, grown(kind, first["run"], count))
                                     for count in ranks[1:])]
        return [Job(count, count <= launcher.cores, output.summary) for count, output in zip(ranks, outputs)]

    return [Series(kind, jobs(kind, "run"), jobs(kind, "mc")) for kind in kinds], first["run"]


def _study(options: argparse.Namespace, settings: dict[str, str]) -> str:
    folder: Path = options.output.absolute()
    launcher = Launcher(options.launcher, int(options.cores or available_cores(options.launcher)),
                        options.program, [options.file] if options.file else [], settings, folder)
    kinds = ["strong", "weak"] if options.study == "both" else [options.study]
    if "solver.layout" not in settings:
        trial = launcher.job("trial", "run", options.ranks[0], {})
        settings["solver.layout"] = launcher.planned_layout(MOST_RANKS, grown(kinds[-1], trial, MOST_RANKS))
    studies, first = _measure(launcher, kinds, options.ranks)
    network = Network(options.latency_us * 1e-6, options.bandwidth_gb_s * 1e9)
    models = [Model(series, network) for series in studies if Model.can_fit(series)]
    planned = {(model.series.kind, ranks):
               launcher.planned_memory_mb(ranks, grown(model.series.kind, first, ranks))
               for model in models for ranks in _PLANNED_RANKS}

    measured, projected = tables.measured_rows(studies), tables.projected_rows(models, planned)
    text = tables.markdown(measured, projected, models)
    tables.write_csv(folder / "scaling.csv", measured)
    tables.write_csv(folder / "projection.csv", projected)
    (folder / "scaling.md").write_text(text, encoding="utf-8")

    # Importing matplotlib takes a second, which bad arguments should not wait for.
    from .._plots.style import plot_style
    from . import plots
    with plot_style():
        for series in studies:
            plots.stage_figure(series).savefig(folder / f"{series.kind}-stages.png")
            plots.count_figure(series).savefig(folder / f"{series.kind}-counts.png")
        for model in models:
            plots.projection_figure(model, planned).savefig(folder / f"{model.series.kind}-projection.png")
    return text


def main() -> int:
    options, settings = _parse(sys.argv[1:])
    try:
        print(_study(options, settings))
    except (JobError, FolderError, OSError) as error:
        print(printable_lines(f"scaling: error: {error}"), file=sys.stderr)
        return error.status if isinstance(error, JobError) else 1
    print(printable_lines(f"The tables and plots are in {options.output}"))
    return 0
