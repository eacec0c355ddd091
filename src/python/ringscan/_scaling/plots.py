"""The study's plots."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from .._plots.style import GREY, INK, PALETTE, panels
from .jobs import Job, Series
from .model import Model
from .tables import BALANCED, COMMANDS, Planned

_MOST_STAGES = 7


def _rank_axis(axes: Any, ranks: list[int], title: str) -> None:
    axes.set(xscale="log", xlabel="ranks", title=title)
    ticks = ranks[::1 + len(ranks) // 9]
    axes.set_xticks(ticks, [str(count) for count in ticks])
    axes.xaxis.set_minor_locator(NullLocator())


def _draw_stages(axes: Any, jobs: list[Job], stages: list[str], title: str) -> None:
    ranks = [job.ranks for job in jobs]
    for stage, colour in zip(stages, (INK, *PALETTE)):
        axes.plot(ranks, [job.summary["seconds"].get(stage, np.nan) for job in jobs], "o-", color=colour,
                  label=stage, lw=2 if stage == "total" else 1.2)
    axes.set(yscale="log", ylabel="seconds")
    _rank_axis(axes, ranks, title)
    if crowded := [job.ranks for job in jobs if not job.has_cores]:
        left, right = axes.get_xlim()
        axes.axvspan(max(left, crowded[0] / 1.3), right, fc="white", ec="#cbd2d9", hatch="//", alpha=0.7,
                     zorder=3, lw=0, label="more ranks than cores:\ntimes are meaningless")
        axes.set_xlim(left, right)


def stage_figure(series: Series) -> Figure:
    figure, axes = panels(1, 2, 4.4)
    first = [series.jobs(command)[0].summary["seconds"] for command in COMMANDS]
    share = {stage: max(each.get(stage, 0) / each["total"] for each in first)
             for stage in first[0] | first[1]}
    stages = sorted(share, key=share.__getitem__, reverse=True)[:1 + _MOST_STAGES]
    for each, command in zip(axes, COMMANDS):
        _draw_stages(each, series.jobs(command), stages, f"{series.kind} scaling: stages of {command}")
    axes[1].legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def count_figure(series: Series) -> Figure:
    figure, axes = panels(2, 2, 3.4)
    ranks = [job.ranks for job in series.runs]
    counts = (("peak_memory_mb", 1, "Memory, MB"), ("bytes_sent", 1e-6, "Sent, MB"),
              ("messages_sent", 1, "Messages sent"))
    for each, (name, factor, title) in zip(axes, counts):
        for command in COMMANDS:
            each.plot(ranks, [factor * job.most(name) for job in series.jobs(command)], "o-", label=command)
        each.set_ylim(0, 1.1 * each.get_ylim()[1])
        _rank_axis(each, ranks, f"{title}, of the busiest rank")
    for (name, label), colour in zip(BALANCED.items(), PALETTE[2:]):
        axes[3].plot(ranks, [job.imbalance(name) for job in series.runs], "o-", label=label, color=colour)
    axes[3].set_ylim(0.99, max(1.25, axes[3].get_ylim()[1]))
    _rank_axis(axes[3], ranks, "Load balance of run: busiest rank over the mean")
    axes[0].legend()
    axes[3].legend()
    figure.suptitle(f"{series.kind} scaling: what does not depend on the clock")
    return figure


def projection_figure(model: Model, planned: Planned) -> Figure:
    figure, axes = panels(1, 3, 4.4)
    kind = model.series.kind
    ticks = [4 ** k for k in range(6) if 4 ** k >= model.series.runs[0].ranks]
    for each, command, colour in zip(axes, COMMANDS, PALETTE):
        curve, jobs = model.curve(command), model.series.jobs(command)
        ranks = [point.ranks for point in curve]
        each.loglog(ranks, [point.seconds for point in curve], "--", color=INK, lw=2, label="projected")
        for part, shade in zip(("serial", "compute", "latency", "bandwidth"), (GREY, *PALETTE[2:])):
            each.plot(ranks, [getattr(point, f"{part}_s") or np.nan for point in curve], color=shade, lw=1,
                      label=part)
        each.plot(*zip(*((job.ranks, job.seconds) for job in jobs if job.has_cores)), "o", color=INK,
                  label="measured")
        each.set_ylim(bottom=min(point.seconds for point in curve) / 300)
        _rank_axis(each, ticks, "Seconds for a run" if command == "run" else "Seconds for a realisation")

        axes[2].plot(ranks, [point.memory_mb for point in curve], "--", color=colour,
                     label=f"{command}, projected")
        axes[2].plot([job.ranks for job in jobs], [job.most("peak_memory_mb") for job in jobs], "o",
                     color=colour, label=f"{command}, measured")
        axes[2].plot(ranks, [planned.get((kind, count), {}).get(command, np.nan) for count in ranks], "x",
                     color=colour, label=f"{command}, by plan")
    _rank_axis(axes[2], ticks, "Memory of a rank, MB")
    axes[2].set_ylim(0, 1.1 * axes[2].get_ylim()[1])
    for each, columns in ((axes[0], 3), (axes[2], 2)):
        each.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncol=columns, columnspacing=1)
    figure.suptitle(f"PROJECTION of {kind} scaling: lines are a model, and only dots were measured")
    return figure
