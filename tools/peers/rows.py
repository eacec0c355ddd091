"""What tools/benchmark measures. Each row is a function that yields lines of its table."""

from __future__ import annotations

from dataclasses import replace
from statistics import median
from typing import Callable, Iterator, Sequence

from . import continuous_rows, effect_rows, engine_rows, gain_rows, mission_rows, path_rows
from .bench import Bench, Settings, seconds_without
from .launch import LITEBIRD, TOAST, Peer, Run, Unavailable, disagreement
from .lines import Line, at_most, at_most_times, faster, gigabytes
from .task import DETECTORS, Result, Scan, Task

FILE_SCAN = Scan(files=4, file_s=4 * 3600, rate_hz=20, nside=64, frame="galactic", baseline_s=10)


def pooled(results: Sequence[Result], key: str = "seconds") -> list[float]:
    return [float(each) for result in results for each in result[key]]


def mc_madam(bench: Bench) -> Iterator[Line]:
    """A Monte Carlo realisation, against Madam's Monte Carlo mode, which only destripes."""
    ours, _, results = bench.against_madam
    yield faster(
        f"a realisation, noise included (Nside {bench.size.nside}, ml)",
        ours,
        "Madam, MC mode",
        pooled(results, "mc_seconds"),
        5,
    )


def mc_peers(bench: Bench) -> Iterator[Line]:
    """The same, against each peer that both simulates and destripes."""
    scale = bench.size.rings / bench.size.noise_rings
    for peer in (TOAST, LITEBIRD):
        ours, theirs = [], []
        try:
            for _ in bench.long_rounds:
                noise_s = scale * median(pooled([bench.on_year(peer, "noise", 3)]))
                ours.append(bench.realisation_s(bench.like_peers))
                theirs.append(noise_s + median(pooled([bench.on_year(peer, "destripe_year", 1)])))
        except Unavailable as reason:
            yield Line(f"skipped: {reason}")
            continue
        yield faster("a realisation, noise included", ours, f"{peer.name}, scaled", theirs, 300)
        note = (
            f"{peer.name}'s realisation is {noise_s:.3g} s of raw noise, averaged over the spins "
            f"and scaled from {bench.size.noise_rings} rings to {bench.size.rings}, "
            "and its destriping of the whole year."
        )
        if peer is LITEBIRD:
            note += (
                " It can only solve for I, Q and U, and is stopped after the "
                f"{bench.year.iterations} iterations that we need, so that map is not compared."
            )
        bench.notes.append(note)


def from_memory(bench: Bench) -> Iterator[Line]:
    """Destriping the year once from memory, set-up included, matrix-free, against Madam."""
    _, ours, results = bench.against_madam
    yield faster("destriping the year from memory", ours, "Madam", pooled(results), 2)


def peer_files(bench: Bench, peer: Peer, rounds: range) -> Iterator[Line]:
    scan = Scan(frame="galactic") if bench.options.quick else FILE_SCAN
    scan = replace(
        scan, files=2 * bench.launcher.ranks, file_s=scan.files * scan.file_s / 2 / bench.launcher.ranks
    )
    task = Task("write", str(bench.launcher.scratch / f"{peer.key}-files"), scan, repeats=1)
    bench.launcher.peer(peer, task)
    ours, results = [], []
    for _ in rounds:
        run = bench.launcher.destripe_like(peer, scan, task.stream_files())
        ours.append(run.wall_s)
        results.append(bench.launcher.peer(peer, replace(task, name="destripe")))
        bench.check_maps(f"{peer.name}'s map of its files", disagreement(run.destriped(), results[-1]["map"]))
    samples = DETECTORS * scan.files * scan.file_s * scan.rate_hz
    work = f"its files, IQU, {samples:.2g} samples, {scan.baseline_s:g} s baselines"
    # The peer's launch did the work twice; the second time is without imports and compilation.
    whole = [result["wall_s"] - float(result["seconds"][0]) for result in results]
    yield faster(f"{work}; whole launches", ours, peer.name, whole, 3)
    yield faster("the same, with only our start-up counted", ours, f"{peer.name}, warm", pooled(results), 3)


def toast_files(bench: Bench) -> Iterator[Line]:
    """destripe on TOAST's files, against its own destriper."""
    return peer_files(bench, TOAST, bench.rounds)


def litebird_files(bench: Bench) -> Iterator[Line]:
    """destripe on litebird_sim's files, against its own destriper."""
    return peer_files(bench, LITEBIRD, bench.long_rounds)


def raw_noise(bench: Bench) -> Iterator[Line]:
    """noise.method = samples, per raw sample, against TOAST."""
    size, ours, theirs = bench.size, [], []
    rings = min(size.rings, 8 * size.noise_rings)
    for _ in bench.rounds:
        theirs += [
            1e9 * each / size.raw_samples(size.noise_rings)
            for each in pooled([bench.on_year(TOAST, "noise", 1)])
        ]
        run = bench.simulate(
            "run", {"noise.method": "samples", "scan.rings": rings, "output.streams": "false"}
        )
        ours.append(1e9 * run.summary["seconds"]["noise"] / size.raw_samples(rings))
    yield faster(f"a raw sample ({rings} rings; TOAST {size.noise_rings})", ours, "TOAST", theirs, 10, "ns")


def table1_run(bench: Bench) -> Iterator[Line]:
    """The whole Table 1 run, assembled, with start-up and files."""
    runs = [bench.simulate("run", {"solver.method": "assembled"}) for _ in bench.rounds]
    yield at_most("Table 1 run, whole launch", [run.wall_s for run in runs], 3)
    yield at_most("its memory, summed over ranks", gigabytes(runs), 1.2, "GB")


def table1_mc(bench: Bench) -> Iterator[Line]:
    """A Table 1 realisation, on all ranks and on one."""
    ranks = bench.launcher.ranks
    rounds = [
        (bench.realisation_s({}), bench.realisation_s({}, ranks=1), bench.realisation_s({"mc.groups": ranks}))
        for _ in bench.close_rounds
    ]
    shared, one, apart = zip(*rounds)
    yield at_most("a Table 1 realisation", shared, 0.2)
    yield faster(f"the same, on {ranks} ranks", shared, "1 rank", one, 0.9 * ranks)
    # On a shared machine, these two part the program's losses from the machine's: other work only ever adds
    # time, and groups exchange nothing.
    controls = (
        faster(f"on {ranks} ranks, the fastest launches", [min(shared)], "1 rank", [min(one)], 0),
        faster(f"on {ranks} ranks with mc.groups = {ranks}", apart, "1 rank", one, 0),
    )
    yield from (replace(line, target="", met=None) for line in controls)


def ghz100_mc(bench: Bench) -> Iterator[Line]:
    """A 100 GHz realisation."""
    yield at_most(
        "a 100 GHz realisation", [bench.realisation_s({}, 24, False) for _ in bench.long_rounds], 1.5
    )


def tenfold(bench: Bench) -> Iterator[Line]:
    """Ten times the rings of Table 1 in the same year, matrix-free; also with short baselines and a prior."""

    def run(factor: int, settings: Settings) -> Run:
        rings = factor * bench.size.rings
        scan: Settings = {"scan.rings": rings, "scan.step_arcmin": 21600 / rings}
        return bench.simulate(
            "run", {**scan, **settings, "solver.method": "matrix-free", "output.streams": "false"}
        )

    cases: dict[str, Settings] = {"": {}, " with a prior": {**bench.like_peers, **mission_rows.PRIOR}}
    for name, settings in cases.items():
        few, many = zip(*[(run(1, settings), run(10, settings)) for _ in bench.long_rounds])
        small, large = ([seconds_without(each, "startup") for each in runs] for runs in (few, many))
        work = f"ten times the samples{name}"
        yield at_most_times(f"{work}: time after start-up", large, "the year", small, 12)
        yield at_most_times(f"{work}: memory", gigabytes(many), "the year", gigabytes(few), 12, "GB")


ROWS: dict[str, Callable[[Bench], Iterator[Line]]] = {
    row.__name__.replace("_", "-"): row
    for row in (
        mc_madam,
        mc_peers,
        from_memory,
        toast_files,
        litebird_files,
        raw_noise,
        table1_run,
        table1_mc,
        ghz100_mc,
        tenfold,
        *path_rows.ROWS,
        *mission_rows.ROWS,
        *continuous_rows.ROWS,
        *effect_rows.ROWS,
        *engine_rows.ROWS,
    )
}
ROWS.update(gain_rows.ROWS)
