"""Times ringscan against its targets, and beside its peers and other builds of it on the same data.

Launches alternate between the programs, and figures are medians. The status is 1 if a program fails or two
programs disagree; a target that is missed is only reported."""

from __future__ import annotations

import argparse
import fnmatch
import os
import platform
import sys
import tempfile
from pathlib import Path

from .bare_kernels import against_kernels, time_kernels
from .bench import Bench
from .launch import Launcher, Run, RunError, Unavailable, add_arguments
from .lines import Line
from .rows import ROWS


def processor() -> str:
    described = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    names = [line.partition(":")[2].strip() for line in described if line.startswith("model name")]
    return names[0] if names else platform.machine()


def parse_options() -> argparse.Namespace:
    listing = "\n".join(f"  {name:16} {row.__doc__}" for name, row in ROWS.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=f"rows:\n{listing}", formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add_arguments(parser)
    parser.add_argument("--madam", type=Path, metavar="LIBRARY", help="a built libmadam.so")
    parser.add_argument("--earlier", type=Path, metavar="PROGRAM", help="a build of ringscan to compare with")
    parser.add_argument(
        "--ducc", metavar="PYTHON", default=sys.executable, help="one with ducc0, healpy and h5py"
    )
    parser.add_argument(
        "--pysanepic", metavar="PYTHON", default=sys.executable, help="one with pysanepic and healpy"
    )
    parser.add_argument(
        "--counts",
        type=int,
        nargs=2,
        metavar=("FEW", "MANY"),
        help="the values of mc.count between which the gain rows time a realisation (default: each row's)",
    )
    parser.add_argument("--only", nargs="+", default=["*"], metavar="ROW", help="rows, or patterns: 'gain-*'")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that the rows run")
    parser.add_argument("--rounds", type=int, help="launches of each program (default: 3; 1 with --quick)")
    parser.add_argument(
        "--long-rounds",
        type=int,
        default=1,
        help="the same for launches that take half a minute or more, and the gain rows (default: 1)",
    )
    parser.add_argument("--slice-days", type=float, default=8, help="for litebird-slice (default: 8)")
    options = parser.parse_args()
    for pattern in options.only:
        if not fnmatch.filter(ROWS, pattern):
            parser.error(f"--only: no row matches {pattern!r}; --help lists them")
    options.only = list(dict.fromkeys(name for each in options.only for name in fnmatch.filter(ROWS, each)))
    if options.counts and not 0 < options.counts[0] < options.counts[1]:
        parser.error("--counts must be positive and rise")
    if not options.slice_days > 0:
        parser.error("--slice-days must be positive")
    if options.rounds is None:
        options.rounds = 1 if options.quick else 3
    if min(options.rounds, options.long_rounds, options.ranks) < 1:
        parser.error("rounds and ranks must be at least 1")
    return options


def table_row(name: str, line: Line, judged: bool) -> str:
    verdict = "" if line.met is None or not judged else "met" if line.met else "MISSED"
    return (
        "| " + " | ".join([name, line.work, line.ours, line.theirs, line.ratio, line.target, verdict]) + " |"
    )


def print_kernels(bench: Bench, launched: dict[str, list[Run]]) -> None:
    try:
        kernels = time_kernels(bench.launcher)
    except Unavailable as reason:
        bench.notes.append(f"The bare kernels are skipped: {reason}.")
        return
    print("\n| row | job | ringscan | bare kernels | ratio |\n|---|---|---|---|---|")
    for name, runs in launched.items():
        for cells in against_kernels(runs, kernels):
            print("| " + " | ".join([name, *cells]) + " |")
    bench.notes.append(f"{kernels}.")


def main() -> int:
    options = parse_options()
    print(
        f"{options.ranks} ranks on {processor()}, {os.cpu_count()} cores; "
        f"medians of {options.rounds} launches ({options.long_rounds} for long ones, more for close ratios)"
    )
    if options.quick:
        print("--quick: the sizes are tiny, so no target is judged")
    print(
        "\n| row | work | ringscan | against | ratio | target | |\n|---|---|---|---|---|---|---|", flush=True
    )
    status = 0
    with tempfile.TemporaryDirectory(dir=options.scratch) as scratch:
        bench = Bench(Launcher(options, Path(scratch).resolve()), options)
        launched: dict[str, list[Run]] = {}
        for name in options.only:
            launched[name] = bench.launcher.runs = []
            try:
                for line in ROWS[name](bench):
                    print(table_row(name, line, not options.quick), flush=True)
            except Unavailable as reason:
                print(table_row(name, Line(f"skipped: {reason}"), False), flush=True)
            except RunError as error:
                print(table_row(name, Line("FAILED; see standard error"), False), flush=True)
                print(f"benchmark: {name}: {error}", file=sys.stderr)
                status = 1
        if any(launched.values()):
            print_kernels(bench, launched)
    print("", *(f"- {note}" for note in bench.notes), sep="\n")
    return status
