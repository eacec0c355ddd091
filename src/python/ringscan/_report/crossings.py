"""The spread of the angles at which a scan crosses each pixel."""

from dataclasses import dataclass

import numpy as np

from .._files import Array
from .._output import Output
from . import attitude
from .focal_plane import Beam
from .sphere import Grid, frame_rotation

ORDERS = (1, 2, 4)
MOST_SAMPLES = 3_000_000
_DRAWS_A_PIXEL = 200
_BLOCK = 1 << 15


@dataclass(frozen=True)
class Crossings:
    grid: Grid
    counts: Array
    sums: Array  # Of exp(i n psi); (ORDERS, pixels).
    drawn: bool  # From samples drawn at random, and not from all.

    def squares(self) -> Array:
        """|mean exp(i n psi)|^2. That of drawn samples is unbiased, and so may be negative."""
        own = self.counts * self.drawn  # What the samples' products with themselves add.
        pairs = self.counts ** 2 - own
        return np.asarray((np.abs(self.sums) ** 2 - own) / np.where(pairs > 0, pairs, np.nan))

    def moduli(self) -> Array:
        return np.asarray(np.sqrt(np.clip(self.squares(), 0, 1)))


def _beam_vectors(beams: list[Beam]) -> Array:
    """(xyz, direction and polariser, beams), in the telescope's frame."""
    theta, phi, angle, _ = np.radians(np.array(beams, float)).T
    z_and_x = np.array([[0.0, 1], [0, 0], [1, 0]])[..., None]
    return attitude.turned(z_and_x, [(2, angle - phi), (1, theta), (2, np.pi + phi)])


def measure(output: Output, beams: list[Beam], most: int = MOST_SAMPLES) -> Crossings:
    """Of all the beams together. psi is the polariser's, before any plate, from south toward east."""
    grid, total = Grid.of(output.attrs), attitude.sample_count(output) * len(beams)
    drawn = total > most
    while drawn and grid.side > 1 and grid.size * _DRAWS_A_PIXEL > most:
        grid = grid.halved()
    vectors, rotation = _beam_vectors(beams), frame_rotation("ecliptic", grid.frame)
    # A fixed stride would beat with the spin.
    chosen = np.random.default_rng(0).integers(total, size=most) if drawn else np.arange(total)
    pixels, phasors = np.empty(len(chosen), int), np.empty(len(chosen), complex)
    for start in range(0, len(chosen), _BLOCK):
        part = slice(start, start + _BLOCK)
        samples, beam = np.divmod(chosen[part], len(beams))
        ecliptic = attitude.turned(vectors[..., beam], attitude.telescope_turns(output, samples))
        (x, a), (y, b), (z, c) = np.einsum("ij,jkl->ikl", rotation, ecliptic)
        pixels[part] = grid.pixel(x, y, z)
        phasor = -c + 1j * (x * b - y * a)
        size = np.abs(phasor)
        phasors[part] = np.divide(phasor, size, out=np.ones_like(phasor), where=size > 0)
    sums = [np.bincount(pixels, power.real, grid.size) + 1j * np.bincount(pixels, power.imag, grid.size)
            for power in (phasors ** n for n in ORDERS)]
    return Crossings(grid, np.bincount(pixels, minlength=grid.size), np.array(sums), drawn)
