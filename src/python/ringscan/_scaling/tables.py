"""The study's tables, as CSV and as Markdown, which is also what the screen shows."""

import csv
from pathlib import Path
from typing import Any

from .jobs import Job, Series
from .model import EXPLANATION, Model

Row = dict[str, Any]
# For a kind of scaling and a number of ranks, this has each command's planned memory per rank, in MB.
Planned = dict[tuple[str, int], dict[str, float]]

COMMANDS = ("run", "mc")
BALANCED = {"samples": "samples", "hit_table_entries": "hit table", "peak_memory_mb": "memory"}
_MEASURED = {"ranks": "ranks", "rings": "rings", "layout": "layout", "iterations": "iterations",
             "seconds": "time, s", "efficiency": "efficiency",
             "memory_mb": "memory, MB", "sent_mb": "sent, MB", "messages": "messages",
             **{f"balance_{name}": label for name, label in BALANCED.items()}}
_PROJECTED = {"ranks": "ranks", "seconds": "time, s", "efficiency": "efficiency", "compute_s": "computing, s",
              "latency_s": "latency, s", "bandwidth_s": "bandwidth, s", "sent_mb": "sent, MB",
              "messages": "messages", "memory_mb": "memory, MB", "plan_memory_mb": "plan, MB"}


def _measured_row(series: Series, command: str, job: Job) -> Row:
    first, summary = series.jobs(command)[0], job.summary
    return {"study": series.kind, "command": command, "ranks": job.ranks, "oversubscribed": not job.has_cores,
            "rings": summary["rings"], "realisations": summary.get("realisations", 1),
            "solver": summary["solver"]["method"], "layout": summary["solver"].get("layout", "pixels"),
            "iterations": job.iterations, "seconds": job.seconds,
            "efficiency": series.efficiency(first.seconds, job.ranks, job.seconds) if job.has_cores else None,
            "memory_mb": job.most("peak_memory_mb"), "sent_mb": job.most("bytes_sent") / 1e6,
            "messages": round(job.most("messages_sent")),
            **{f"balance_{name}": job.imbalance(name) for name in BALANCED},
            **{f"{stage}_s": seconds for stage, seconds in summary["seconds"].items()}}


def measured_rows(studies: list[Series]) -> list[Row]:
    return [_measured_row(series, command, job) for series in studies for command in COMMANDS
            for job in series.jobs(command)]


def projected_rows(models: list[Model], planned: Planned) -> list[Row]:
    return [{"study": model.series.kind, "command": command, "ranks": point.ranks, "seconds": point.seconds,
             "efficiency": model.efficiency(command, point), "compute_s": point.compute_s,
             "serial_s": point.serial_s, "latency_s": point.latency_s, "bandwidth_s": point.bandwidth_s,
             "sent_mb": point.sent_bytes / 1e6, "messages": round(point.messages),
             "memory_mb": point.memory_mb,
             "plan_memory_mb": planned.get((model.series.kind, point.ranks), {}).get(command)}
            for model in models for command in COMMANDS for point in model.curve(command)]


def write_csv(path: Path, rows: list[Row]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows(rows)


def _cell(row: Row, key: str) -> str:
    value = row[key]
    if value is None or isinstance(value, str):
        return value or "-"
    if key == "efficiency" or key.startswith("balance"):
        return f"{value:.2f}"
    text = f"{value:.0f}" if isinstance(value, int) or value >= 100 else f"{value:.3g}"
    return f"({text})" if key == "seconds" and row.get("oversubscribed") else text


def _tables(rows: list[Row], columns: dict[str, str], prefix: str) -> list[str]:
    parts = []
    for kind, command in dict.fromkeys((row["study"], row["command"]) for row in rows):
        lines = [list(columns.values())] + [[_cell(row, key) for key in columns] for row in rows
                                            if (row["study"], row["command"]) == (kind, command)]
        widths = [max(map(len, column)) for column in zip(*lines)]
        lines.insert(1, ["-" * (width - 1) + ":" for width in widths])
        parts += [f"### {prefix} {kind} scaling: {command}",
                  "\n".join("| " + " | ".join(map(str.rjust, line, widths)) + " |" for line in lines)]
    return parts


def markdown(measured: list[Row], projected: list[Row], models: list[Model]) -> str:
    solvers = " and ".join(sorted({row["solver"] for row in measured}))
    parts = ["# Scaling", "## Measured",
             f"Time is that of a whole run, or of one realisation of an mc, with the {solvers} solver.\n"
             f"Memory and traffic are the busiest rank's over the whole job; an mc has "
             f"{measured[-1]['realisations']} realisations.\n"
             "The last three columns are the load balance: the busiest rank over the mean."]
    if any(row["oversubscribed"] for row in measured):
        parts.append("Times in brackets are meaningless: those jobs had more ranks than cores.")
    parts += [*_tables(measured, _MEASURED, "Measured"), "## Projection, not measured"]
    if not models:
        parts.append("None: it needs the matrix-free solver, a job with a core for each rank, and a job of "
                     "more than one rank.")
        return "\n\n".join(parts) + "\n"
    network = models[0].network
    parts += [EXPLANATION,
              f"The network has a latency of {network.latency_s * 1e6:g} us and "
              f"{network.bytes_per_s / 1e9:g} GB/s for each rank. The last column is from `ringscan plan`.\n"
              "For an mc, time and traffic are those of one realisation; past its limit, use mc.groups.",
              *_tables(projected, _PROJECTED, "Projected"), "### Where scaling stops, by the projection",
              "\n".join(f"- {model.verdict(command)}" for model in models for command in COMMANDS)]
    return "\n\n".join(parts) + "\n"
