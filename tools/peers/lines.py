"""A line of the benchmark's table, and the usual ways to judge one."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import median
from typing import Sequence

from .launch import Run


@dataclass(frozen=True)
class Line:
    work: str
    ours: str = ""
    theirs: str = ""
    ratio: str = ""
    target: str = ""
    met: bool | None = None


def at_most(work: str, values: Sequence[float], limit: float, unit: str = "s") -> Line:
    value = median(values)
    return Line(work, f"{value:.3g} {unit}", target=f"{limit:g} {unit} or less", met=value <= limit)


def faster(
    work: str, ours: Sequence[float], other: str, theirs: Sequence[float], times: float, unit: str = "s"
) -> Line:
    ratio = median(theirs) / median(ours)
    return Line(
        work,
        f"{median(ours):.3g} {unit}",
        f"{other} {median(theirs):.3g} {unit}",
        f"{ratio:.3g} times faster",
        f"{times:g} times",
        ratio >= times,
    )


def gigabytes(runs: Sequence[Run]) -> list[float]:
    return [run.summary["peak_memory_mb"] / 1000 for run in runs]


def at_most_times(
    work: str, ours: Sequence[float], other: str, theirs: Sequence[float], times: float, unit: str = "s"
) -> Line:
    ratio = median(ours) / median(theirs)
    return Line(
        work,
        f"{median(ours):.3g} {unit}",
        f"{other} {median(theirs):.3g} {unit}",
        f"{ratio:.3g} times as much",
        f"{times:g} times or less",
        ratio <= times,
    )
