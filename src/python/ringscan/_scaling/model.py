"""A projection of time and memory to more ranks than were run. EXPLANATION states the model."""

import math
from dataclasses import dataclass
from typing import Callable

import numpy as np

from .jobs import Job, Series

MOST_RANKS = 1024
_SERIAL_STAGES = ("startup", "plan", "write")
_DOT_PRODUCTS = 3  # Each iteration of PETSc's CG makes so many, and ringscan does not count their traffic.

EXPLANATION = """\
With P ranks, N baselines and the measured number of CG iterations:

- Computing is the whole time of the largest job with a core for each rank, scaled by the rings of the
  busiest rank and by the largest job's balance. Start-up, planning and writing a run's files take what they
  took there.
- The solve is scaled to the iterations of the largest job. Each makes three global sums, and a collective
  call costs log2 P latencies.
- In the `pixels` layout, each CG iteration gathers and reduce-scatters the whole baseline vector, 16 N bytes
  through every rank whatever P is. Once a realisation, each rank sends its pixel sums to the pixels' owners,
  at most one for each of its hit-table entries.
- The counts of an mc less those of a run give a realisation's traffic; the rest of the run's is set-up.
  Without CG, each is fitted as (1 - 1/P) P^-b bytes, and as collective calls plus messages to each of the
  P - 1 other ranks.
- In the other layouts, each iteration sends pixel sums to their owners and back, and only between ranks that
  share pixels. Its counted bytes and messages follow the powers of P that the three largest jobs show. Each
  message costs a whole latency, as if none overlapped.
- Memory is a fixed part, plus a part in 1/P (strong scaling only), plus two baseline vectors in `pixels`.

It leaves out contention for memory, network and disk, MPI's buffers for each peer, and the traffic inside
FFTW and HDF5."""


@dataclass(frozen=True)
class Network:
    latency_s: float
    bytes_per_s: float


@dataclass(frozen=True)
class Traffic:
    """Outside CG, the busiest of P ranks sends scale (1 - 1/P) P^-fall bytes."""

    scale: float
    fall: float
    collectives: float
    exchanges: float  # Each is a message to every other rank.

    @staticmethod
    def fit(ranks: list[int], sent_bytes: list[float], messages: list[float]) -> "Traffic":
        p = np.array(ranks, float)
        logs = np.log(np.maximum(sent_bytes, 1) / (1 - 1 / p))
        # One job cannot show a trend, so it gets the worst: no fall, and every message an exchange.
        fall, exchanges = 0.0, max(messages[0], 0) / (ranks[0] - 1)
        if len(ranks) > 1:
            fall = float(np.clip(-np.polyfit(np.log(p), logs, 1)[0], 0, 1))
            exchanges = max(float(np.polyfit(p - 1, messages, 1)[0]), 0)
        # Both curves pass through the largest job.
        return Traffic(math.exp(logs[-1]) * ranks[-1] ** fall, fall,
                       max(messages[-1] - exchanges * (ranks[-1] - 1), 0), exchanges)

    def sent_bytes(self, ranks: int) -> float:
        return self.scale * (1 - 1 / ranks) * math.pow(ranks, -self.fall)


def _power_law(ranks: list[int], counts: list[float], least: float, most: float) -> Callable[[int], float]:
    """Fits a power to the largest three jobs, and passes it through the largest. One job gets `most`."""
    logs = np.log(ranks[-3:]), np.log(np.maximum(counts[-3:], 1))
    power = float(np.clip(np.polyfit(*logs, 1)[0], least, most)) if len(ranks) > 1 else most
    return lambda count: counts[-1] * math.pow(count / ranks[-1], power)


@dataclass(frozen=True)
class Projection:
    """What the model expects on one number of ranks."""

    ranks: int
    compute_s: float
    serial_s: float
    latency_s: float
    bandwidth_s: float
    sent_bytes: float
    messages: float
    memory_mb: float

    @property
    def seconds(self) -> float:
        return self.compute_s + self.serial_s + self.latency_s + self.bandwidth_s

    @property
    def limit(self) -> str:
        return max((self.serial_s, "start-up and files"), (self.latency_s, "latency"),
                   (self.bandwidth_s, "bandwidth"))[1]


def _counted(job: Job) -> tuple[float, float]:
    """Returns the bytes and messages sent, less the 8 N bytes and two calls an iteration of the baselines."""
    iterations = job.iterations * job.summary.get("realisations", 1) * job.baselines_travel
    return (job.most("bytes_sent") - 8 * job.summary["baselines"] * iterations,
            job.most("messages_sent") - 2 * iterations)


class Model:
    """Projects a series to more ranks. `can_fit` says whether the series has the jobs that this needs."""

    def __init__(self, series: Series, network: Network) -> None:
        self.series, self.network = series, network
        pairs = [(run, mc) for run, mc in zip(series.runs, series.monte_carlos) if run.ranks > 1]
        ranks = [run.ranks for run, _ in pairs]
        runs = np.array([_counted(run) for run, _ in pairs])
        more = np.array([_counted(mc) for _, mc in pairs]) - runs
        each = more / (series.monte_carlos[0].summary["realisations"] - 1)
        self.realisation = Traffic.fit(ranks, *each.T.tolist())
        self.setup = Traffic.fit(ranks, *(runs - each).T.tolist())
        sent, messages = each.T / [max(mc.iterations, 1) for _, mc in pairs]
        self.iteration_bytes = _power_law(ranks, (sent / (1 - 1 / np.array(ranks))).tolist(), -1, 0)
        self.iteration_messages = _power_law(ranks, messages.tolist(), 0, 1)

    @staticmethod
    def can_fit(series: Series) -> bool:
        return (series.runs[0].has_cores and series.runs[-1].ranks > 1
                and all(job.summary["solver"]["method"] == "matrix-free"
                        for job in series.runs + series.monte_carlos))

    def _growth(self, job: Job, ranks: int) -> float:
        """Returns the size of the scan on `ranks` ranks, over its size in the job."""
        return ranks / job.ranks if self.series.kind == "weak" else 1

    def _traffic(self, command: str, ranks: int) -> tuple[float, float, float]:
        """Returns the bytes through the busiest rank, its messages, and the latencies that they cost."""
        if ranks == 1:
            return 0, 0, 0
        last = self.series.jobs(command)[-1]
        summary, growth = last.summary, self._growth(last, ranks)
        iterations = last.iterations
        collectives = float(iterations * _DOT_PRODUCTS)
        if last.baselines_travel:
            entries = last.most("hit_table_entries") * growth * last.ranks / ranks
            # A sum is two streams of doubles for each Stokes parameter.
            sent = min(self.realisation.sent_bytes(ranks), 16 * len(summary["stokes"]) * entries)
            sent += iterations * 16 * summary["baselines"] * growth * (1 - 1 / ranks)
            collectives += self.realisation.collectives + 2 * iterations
            direct = self.realisation.exchanges * (ranks - 1)
        else:
            sent = iterations * self.iteration_bytes(ranks) * (1 - 1 / ranks)
            direct = iterations * self.iteration_messages(ranks)
        if command == "run":
            sent += self.setup.sent_bytes(ranks)
            collectives += self.setup.collectives
            direct += self.setup.exchanges * (ranks - 1)
        return sent, collectives + direct, collectives * math.log2(ranks) + direct

    def _memory_mb(self, command: str, ranks: int) -> float:
        jobs = self.series.jobs(command)
        vectors = [16e-6 * job.summary["baselines"] * job.baselines_travel for job in jobs]
        rest = [job.most("peak_memory_mb") - vector for job, vector in zip(jobs, vectors)]
        shared = 0.0
        if self.series.kind == "strong" and len(jobs) > 1:
            # The largest jobs show best what still shrinks.
            slope = np.polyfit([1 / job.ranks for job in jobs[-3:]], rest[-3:], 1)[0]
            shared = float(np.clip(slope, 0, rest[-1] * jobs[-1].ranks))
        return float(rest[-1] + shared * (1 / ranks - 1 / jobs[-1].ranks)
                     + vectors[-1] * self._growth(jobs[-1], ranks))

    def at(self, command: str, ranks: int) -> Projection:
        """Projects a whole run, or one realisation of an mc."""
        timed = [job for job in self.series.jobs(command) if job.has_cores][-1]
        serial = sum(timed.summary["seconds"].get(stage, 0) for stage in _SERIAL_STAGES) * (command == "run")
        last = self.series.jobs(command)[-1]
        solve = timed.summary["seconds"].get("solve", 0) / timed.summary.get("realisations", 1)
        compute = timed.seconds - serial + solve * (last.iterations / max(timed.iterations, 1) - 1)
        compute *= last.imbalance("hit_table_entries") / timed.imbalance("hit_table_entries")
        if self.series.kind == "strong":
            rings = timed.summary["rings"]
            compute *= math.ceil(rings / ranks) / math.ceil(rings / timed.ranks)
        sent, messages, latencies = self._traffic(command, ranks)
        return Projection(ranks, compute, serial, latencies * self.network.latency_s,
                          sent / self.network.bytes_per_s, sent, messages, self._memory_mb(command, ranks))

    def curve(self, command: str) -> list[Projection]:
        """Projects the largest job that was timed, and every power of two of ranks above it."""
        first = max(job.ranks for job in self.series.runs if job.has_cores)
        powers = (1 << k for k in range(MOST_RANKS.bit_length()))
        return [self.at(command, ranks) for ranks in (first, *(power for power in powers if power > first))]

    def efficiency(self, command: str, point: Projection) -> float:
        return self.series.efficiency(self.series.jobs(command)[0].seconds, point.ranks, point.seconds)

    def verdict(self, command: str) -> str:
        """Says from which number of ranks on the efficiency stays under a half, and why."""
        curve = self.curve(command)
        text = f"stays above 50% efficiency to {curve[-1].ranks} ranks"
        for point in reversed(curve):
            if self.efficiency(command, point) >= 0.5:
                break
            text = (f"falls under 50% efficiency at {point.ranks} ranks, where its largest overhead is "
                    f"{point.limit}")
            if point is curve[0]:
                text = f"is already under 50% efficiency as measured on {point.ranks} ranks"
        if self.series.kind == "strong":
            best = min(curve, key=lambda point: point.seconds)
            text += f"; it is fastest on {best.ranks} ranks, at {best.seconds:.3g} s"
        return f"{self.series.kind.capitalize()} scaling of `{command}` {text}."
