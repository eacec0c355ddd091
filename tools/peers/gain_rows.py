"""The rows of tools/benchmark that time this build beside another, on the jobs that users run most.

The aims count from release 1.1.0."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median
from typing import Iterator, Sequence

from .bench import GHZ100, PIXEL_SKY, TABLE1, Bench, Settings
from .continuous_rows import LITEBIRD_JOB, QUICK_JOB
from .effect_rows import LFI_30, QUICK_YEAR
from .launch import Launcher, Run, RunError, Unavailable
from .lines import Line, at_most_times, gigabytes

TRUE_SKY: Settings = {"beam.convolve": "true", "sky.interpolate": "true", "sky.lmax": 1100}
PLAIN: Settings = {**PIXEL_SKY, "destripe.prior": "false"}
NOISE_FIT: Settings = {**PLAIN, "destripe.noise": "estimate"}
SKIES: Settings = {**TRUE_SKY, "destripe.prior": "false", "mc.skies": "true", "mc.spectra": "true"}
QUICK_PAPER: Settings = {**{k: v for k, v in QUICK_YEAR.items() if k != "map.nside"}, "map.resolution": 5}
#: The builds did the same work if these figures of their summaries differ by no more than these fractions.
#: The last two allow for other draws of the noise.
SAME_WORK = {"samples": 0, "observed_pixels": 1e-3, "rms_white_uk": 0.01, "chi2_destriped": 0.1}


@dataclass(frozen=True)
class Job:
    path: Path
    settings: Settings
    #: With --quick, these override all others.
    quick: Settings

    def written_to(self, folder: Path) -> Path:
        """Copies the job without its note, a key that release 1.1.0 lacks."""
        lines = self.path.read_text().splitlines(keepends=True)
        copy = folder / self.path.name
        copy.write_text("".join(line for line in lines if not line.startswith("note")))
        return copy


QUICK_FLIGHT: Settings = {**QUICK_JOB, "scan.duration_days": 2, "map.nside": 8, "sky.lmax": 32}
YEAR = Job(LITEBIRD_JOB, {"instrument.detectors": LITEBIRD_JOB.with_suffix(".csv")}, QUICK_FLIGHT)
CONTINUOUS = Job(
    LITEBIRD_JOB,
    {
        "instrument.detectors": Path(__file__).with_name("two_pairs.csv"),
        "scan.duration_days": 16,
        "map.nside": 128,
    },
    QUICK_FLIGHT,
)
RINGS = Job(LFI_30, {"instrument.detectors": LFI_30.with_suffix(".csv")}, {**QUICK_YEAR, "map.nside": 4})


@dataclass(frozen=True)
class Timing:
    seconds: float
    #: This is the launch that did the most work.
    run: Run


@dataclass(frozen=True)
class Gain:
    """A row. It times a whole launch, or with `counts` the realisations by which two Monte Carlos differ."""

    work: str
    command: str
    job: Job
    settings: Settings
    #: The aim is to be this many times faster.
    aim: float
    #: These are two values of mc.count for this build, and two for the other. They lie whole batches apart.
    counts: Sequence[tuple[int, int]] = ((0, 0), (0, 0))
    #: The aim is also to need at most this many times the plain run's memory; 0 sets no such aim.
    memory_aim: float = 0

    def __post_init__(self) -> None:
        # The benchmark's help lists each row's docstring.
        object.__setattr__(self, "__doc__", f"Beside --earlier: {self.work}.")

    def launch(self, launcher: Launcher, settings: Settings) -> Run:
        quick = self.job.quick if launcher.options.quick else {}
        job = self.job.written_to(launcher.scratch)
        return launcher.ringscan(self.command, {**self.job.settings, **settings, **quick}, job)

    def time(self, launcher: Launcher, counts: tuple[int, int]) -> Timing:
        if self.command != "mc":
            run = self.launch(launcher, self.settings)
            return Timing(run.wall_s, run)
        few, many = (self.launch(launcher, {**self.settings, "mc.count": count}) for count in counts)
        return Timing((many.wall_s - few.wall_s) / (counts[1] - counts[0]), many)

    def __call__(self, bench: Bench) -> Iterator[Line]:
        options = bench.options
        if options.earlier is None:
            raise Unavailable("it needs --earlier PROGRAM")
        # Launchers of their own keep these jobs, which are far from bare kernels, out of that table.
        launchers = [
            Launcher(Namespace(**{**vars(options), "ringscan": program}), bench.launcher.scratch)
            for program in (options.ringscan, options.earlier)
        ]
        counts = [(options.counts[0], options.counts[1])] * 2 if options.counts else self.counts
        ours, theirs = zip(*[list(map(self.time, launchers, counts)) for _ in bench.long_rounds])
        yield self.line(ours, theirs)
        if self.memory_aim:
            memory = gigabytes([each.run for each in ours])
            plain = gigabytes([self.launch(launchers[0], PLAIN)])
            yield at_most_times("its memory", memory, "the plain run", plain, self.memory_aim, "GB")
        require_same_work(ours[-1].run, theirs[-1].run, 5 if options.quick else 1)

    def line(self, ours: Sequence[Timing], theirs: Sequence[Timing]) -> Line:
        seconds = [median(each.seconds for each in timings) for timings in (ours, theirs)]
        cells = [
            f"{each_s:.3g} s, {median(gigabytes([each.run for each in timings])):.3g} GB"
            for each_s, timings in zip(seconds, (ours, theirs))
        ]
        line = Line(self.work, cells[0], f"earlier {cells[1]}", target=f"{self.aim:g} times")
        if min(seconds) <= 0:
            return replace(line, ratio="lost in the scatter")
        ratio = seconds[1] / seconds[0]
        return replace(line, ratio=f"{ratio:.3g} times faster", met=ratio >= self.aim)


def require_same_work(ours: Run, theirs: Run, slack: float) -> None:
    shared = [name for name in SAME_WORK if name in theirs.summary]
    if not shared:
        raise RunError(f"the other build's summary has none of {', '.join(SAME_WORK)}")
    for name in shared:
        our, their = ours.summary.get(name), theirs.summary[name]
        if our is None or their is None or not abs(our - their) <= slack * SAME_WORK[name] * their:
            raise RunError(f"the builds did not do the same work: {name} is {our} against {their}")


ROWS = {
    "gain-year": Gain(
        "one more noise realisation of LiteBIRD's year", "mc", YEAR, PLAIN, 5, counts=((1, 17), (1, 5))
    ),
    "gain-prior": Gain(
        "one more with the prior and 4 s baselines, continuous",
        "mc",
        CONTINUOUS,
        {**PIXEL_SKY, "destripe.prior": "true", "destripe.baseline_s": 4},
        6,
        counts=((1, 33), (1, 5)),
    ),
    "gain-skies": Gain(
        "one more with a new true sky and spectra, continuous", "mc", CONTINUOUS, SKIES, 3, ((1, 17), (1, 3))
    ),
    "gain-skies-rings": Gain(
        "one more with a new true sky and spectra, rings", "mc", RINGS, SKIES, 6, ((1, 17), (1, 2))
    ),
    "gain-rings": Gain("one more of 40 with noise alone, rings", "mc", RINGS, PLAIN, 1.4, ((8, 40),) * 2),
    "gain-optimal": Gain(
        "the optimal map, continuous, 4 days",
        "run",
        CONTINUOUS,
        {**PIXEL_SKY, "destripe.method": "optimal", "scan.duration_days": 4},
        10,
    ),
    "gain-fit": Gain("a noise fit, continuous", "run", CONTINUOUS, NOISE_FIT, 5),
    "gain-fit-rings": Gain("a noise fit, rings", "run", RINGS, NOISE_FIT, 5),
    "gain-beam": Gain(
        "an elliptical beam and pointing offsets, continuous",
        "run",
        CONTINUOUS,
        {**TRUE_SKY, "destripe.prior": "false", "beam.ellipticity": 1.2, "pointing.offset_arcsec": 30},
        3,
    ),
    "gain-calibration": Gain(
        "calibration, continuous",
        "run",
        CONTINUOUS,
        {**PLAIN, "sky.dipole": "true", "gain.error": 0.01, "calibrate.period_days": 1},
        2.5,
        memory_aim=2,
    ),
    "gain-plate": Gain(
        "plate templates, continuous",
        "run",
        CONTINUOUS,
        {**PLAIN, "pickup.plate_uk": "100,300,30,50", "destripe.templates": "plate"},
        2.5,
        memory_aim=2,
    ),
    "gain-null-tests": Gain(
        "all null tests with spectra, rings",
        "run",
        RINGS,
        {**PLAIN, "map.splits": "all", "output.spectra": "true"},
        2.5,
    ),
    "gain-covariance": Gain("a covariance, rings", "covariance", RINGS, {**PLAIN, "map.nside": 16}, 3),
    "gain-100ghz": Gain("the 100 GHz run", "run", Job(GHZ100, {}, QUICK_PAPER), {}, 1.4),
    "gain-table1": Gain("the Table 1 run", "run", Job(TABLE1, {}, QUICK_PAPER), {}, 1),
}
