"""The spread of the angles at which a scan crosses each pixel."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._calls import engine
from .._files import Array
from .._output import Output
from .._plots.sphere import Grid
from .._scan import Scan
from . import attitude
from .focal_plane import Beam

ORDERS = (1, 2, 4)  # These are the orders that the engine's AngleSums has.
MOST_SAMPLES = 3_000_000
_DRAWS_A_PIXEL = 200
_RUNS = 10_000
_BLOCK = 1 << 15  # So many samples are pointed at a time.


@dataclass(frozen=True)
class Crossings:
    grid: Grid
    counts: Array
    #: These are the sums of exp(i n psi), with a row for each n of ORDERS and a column for each pixel.
    sums: Array
    #: This says that the samples were drawn at random, and are not all of the scan's.
    drawn: bool

    def squares(self) -> Array:
        """Returns |mean exp(i n psi)|^2. That of drawn samples is unbiased, and so may be negative."""
        own = self.counts * self.drawn  # The samples' products with themselves add this.
        pairs = self.counts ** 2 - own
        return np.asarray((np.abs(self.sums) ** 2 - own) / np.where(pairs > 0, pairs, np.nan))

    def moduli(self) -> Array:
        return np.asarray(np.sqrt(np.clip(self.squares(), 0, 1)))


def _all_samples(scan: Scan, beam: Beam, frame: str) -> Iterator[Array]:
    for start in range(0, scan.sample_count, _BLOCK):
        yield scan.follow(beam.angles_deg, [start], 1, _BLOCK, frame)


def _drawn_samples(scan: Scan, beam: Beam, frame: str, runs: int, length: int,
                   random: np.random.Generator) -> Iterator[Array]:
    """Yields runs of about `length` samples, which each stride across the whole mission from a random start.

    Two samples of a pixel are then nearly always of different runs, and so independent. The stride changes
    from block to block, as a fixed one could beat with the spin. All beams have the same strides, so that
    they get equally many samples.
    """
    strides = np.random.default_rng(1)
    runs_a_block = max(1, min(_BLOCK // length, runs // 10))
    for first in range(0, runs, runs_a_block):
        step = math.ceil(scan.sample_count / length * strides.uniform(0.8, 1.25))
        starts = np.sort(random.integers(step, size=min(runs_a_block, runs - first)))
        yield scan.follow(beam.angles_deg, starts, step, 2 * length, frame)


def measure(output: Output, beams: list[Beam], most: int = MOST_SAMPLES) -> Crossings:
    """Sums over all the beams together. psi is the polariser's angle without any plate.

    A scan of more than `most` samples is represented by about that many, in pixels that get enough of them.
    """
    grid, scan = Grid.of(output.attrs), attitude.scan_of(output)
    drawn = scan.sample_count * len(beams) > most
    while drawn and grid.side > 1 and grid.size * _DRAWS_A_PIXEL > most:
        grid = grid.halved()
    length, random = max(most // _RUNS, 1), np.random.default_rng(0)
    runs = math.ceil(most / length / len(beams))
    angles = engine().AngleSums(grid.is_cube, grid.level)
    for beam in beams:
        for path in (_drawn_samples(scan, beam, grid.frame, runs, length, random) if drawn
                     else _all_samples(scan, beam, grid.frame)):
            angles.add(path)
    sums = angles.sums().T
    return Crossings(grid, sums[0].astype(int), sums[1::2] + 1j * sums[2::2], drawn)
