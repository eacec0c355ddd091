"""What passes between the tools and a peer's script, which runs under the peer's own interpreter."""

from __future__ import annotations

import json
import sys
import time
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Callable

import h5py
import numpy as np
from numpy.typing import NDArray

from .flight import Flight

Array = NDArray[Any]
#: A result has figures, and under "map" a nested map (stokes, pixels) in kelvin, NaN where unobserved.
Result = dict[str, Any]
#: A peer's continuous scan has so many detectors.
DETECTORS = 4
#: This labels a timing in which the peer did not compute its pointing.
GIVEN_POINTING = " given its pointing"


@dataclass(frozen=True)
class Scan:
    """A continuous scan for a peer to simulate, and how to map it."""

    files: int = 4
    file_s: float = 3600
    rate_hz: float = 5
    hwp: bool = True
    #: If so, the four detectors are equal and share a beam, so an IQU solution has the I of a solution for I.
    one_beam: bool = False
    #: If so, the peer also stores its own pixels and Stokes weights, beside the files.
    reference: bool = False
    #: If so, litebird_sim stores angles, and not only quaternions.
    full_pointings: bool = False
    #: If so, litebird_sim counts time in dates, and not in seconds.
    dates: bool = False
    #: If so, some samples are flagged and hold a spike. litebird_sim's own destriper ignores flags.
    flags: bool = False
    knee_hz: float = 0.05
    slope: float = 1
    nside: int = 32
    frame: str = "ecliptic"
    stokes: str = "IQU"
    baseline_s: float = 20
    #: A solve ends when the residual's norm is this share of the right-hand side's.
    tolerance: float = 1e-6


@dataclass(frozen=True)
class Year:
    """A year of rings, as ringscan's streams.h5, and the raw samples behind them."""

    streams: str = ""
    nside: int = 256
    rings: int = 4320
    spins: int = 120
    samples_per_ring: int = 2160
    rate_hz: float = 36
    knee_hz: float = 0.05
    #: A peer draws the noise of this many rings only, in series of eight.
    noise_rings: int = 32
    tolerance: float = 1e-6
    #: ringscan needs so many iterations to reach `tolerance`.
    iterations: int = 0
    #: With a noise prior, a ring has so many baselines. 0 asks for plain offsets.
    prior_baselines: int = 0

    def raw_samples(self, rings: int) -> int:
        return rings * self.spins * self.samples_per_ring

    def read_share(self, rank: int, ranks: int) -> tuple[Array, Array]:
        """Returns one rank's pixels and values, ring after ring."""
        rows = slice(self.rings * rank // ranks, self.rings * (rank + 1) // ranks)
        with h5py.File(self.streams) as file:
            return (
                file["pixel"][0, rows].astype(np.int64).ravel(),
                file["total"][0, rows].astype(float).ravel(),
            )


@dataclass(frozen=True)
class Task:
    name: str
    folder: str
    scan: Scan = field(default_factory=Scan)
    year: Year = field(default_factory=Year)
    flights: tuple[Flight, ...] = ()
    library: str = ""
    #: Timed work is repeated so often, after a pass that warms caches and compilers.
    repeats: int = 0

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @property
    def result_path(self) -> Path:
        return Path(self.folder) / f"{self.name}.npz"

    @property
    def sky_path(self) -> Path:
        return Path(self.folder) / "sky.fits"

    def flight_folder(self, index: int) -> Path:
        """Says where ringscan writes its results for that flight."""
        return Path(self.folder) / f"flight{index}"

    def attitudes_path(self, index: int) -> Path:
        """Says where the Euler angles of that flight are, for a peer that cannot fly it."""
        return Path(self.folder) / f"attitudes{index}.npy"

    def stream_files(self) -> list[Path]:
        return sorted(Path(self.folder, "streams").glob("*.h5"))


def timed(comm: Any, work: Callable[[], object]) -> float:
    """Returns the seconds until every rank has done the work."""
    comm.barrier()
    start = time.perf_counter()
    work()
    comm.barrier()
    return time.perf_counter() - start


def write_reference(task: Task, pixels: list[Array], weights: list[Array]) -> None:
    """Takes each file's pixels (detectors, samples), negative where flagged, and their (q, u) weights."""
    with h5py.File(Path(task.folder, "reference.h5"), "w") as file:
        file["pixel"] = np.concatenate(pixels, axis=1).astype(np.int32)
        file["weights"] = np.concatenate(weights, axis=1).astype(np.float32)


def serve(comm: Any, *actions: Callable[[Task], Result]) -> None:
    """Does the task on the command line and stores rank 0's result."""
    given = json.loads(sys.argv[1])
    given["flights"] = tuple(map(Flight.from_dict, given["flights"]))
    task = Task(scan=Scan(**given.pop("scan")), year=Year(**given.pop("year")), **given)
    result = {action.__name__: action for action in actions}[task.name](task)
    if comm.rank == 0:
        np.savez(task.result_path, **result)
