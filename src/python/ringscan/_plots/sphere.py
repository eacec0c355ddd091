"""Maps at a size that a page can show, and their Mollweide projection in Galactic coordinates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from .._cube import cube_pixel
from .._files import Array, Stream, Streams
from .healpix import FRAME_AXES, nested_pixel

MICROKELVIN = 1e6
_LARGEST_SIDE = 256
_BLOCK = 1 << 21  # So many values are read at a time.


@dataclass(frozen=True)
class Grid:
    """A folder's grid, coarsened until a face has at most 256 pixels a side."""

    is_cube: bool
    side: int
    frame: str
    merged: int  # Each pixel holds so many of the folder's maps, whose nested numbers are consecutive.

    @staticmethod
    def of(attrs: Mapping[str, Any]) -> "Grid":
        is_cube = attrs["grid"] == "cube"
        full = 1 << attrs["resolution"] - 1 if is_cube else attrs["nside"]
        side = min(full, _LARGEST_SIDE)
        return Grid(is_cube, side, attrs["frame"], (full // side) ** 2)

    @property
    def size(self) -> int:
        return (6 if self.is_cube else 12) * self.side ** 2

    @property
    def note(self) -> str:
        return f" Each pixel here is the mean of {self.merged} of the map's." if self.merged > 1 else ""

    def halved(self) -> "Grid":
        return Grid(self.is_cube, self.side // 2, self.frame, 4 * self.merged)

    @property
    def level(self) -> int:
        """The Nside, or the cube's resolution."""
        return self.side.bit_length() if self.is_cube else self.side

    def pixel(self, x: Array, y: Array, z: Array) -> Array:
        """Returns the nested pixels of unit vectors."""
        if self.is_cube:
            return cube_pixel(self.level, x, y, z)
        return nested_pixel(self.side, x, y, z)

    def read(self, source: Stream | Array, *row: int, power: int = 1) -> Array:
        """Reads a map a block at a time, and averages that power of its observed pixels down to this grid."""
        means = []
        for start in range(0, source.shape[-1], _BLOCK):
            index: Any = (*row, slice(start, start + _BLOCK))
            block = np.asarray(source[index] ** power, float)
            if self.merged > 1:
                block = block.reshape(-1, self.merged)
                block = _ratio(np.nansum(block, axis=1), np.count_nonzero(~np.isnan(block), axis=1))
            means.append(block)
        return np.concatenate(means)

    def bin(self, streams: Streams) -> dict[str, Array]:
        """Returns the hits of streams.h5, and the mean of each stream's samples in each pixel."""
        sums = {name: np.zeros(self.size) for name in ("sky", "white", "total")}
        hits = np.zeros(self.size)
        for pixels, values in stream_blocks(streams, list(sums)):
            pixels = pixels // self.merged
            hits += np.bincount(pixels, minlength=self.size)
            for total, each in zip(sums.values(), values):
                total += np.bincount(pixels, each, self.size)
        return {"hits": hits / self.merged, **{name: _ratio(total, hits) for name, total in sums.items()}}


def stream_blocks(streams: Streams, names: list[str]) -> Iterator[tuple[Array, list[Array]]]:
    """Yields, block by block, the pixels of the unflagged samples and their values in each named stream."""
    detectors, rows, *row = streams["pixel"].shape
    step = max(1, _BLOCK // int(np.prod(row)))
    for detector in range(detectors):
        for start in range(0, rows, step):
            part = (detector, slice(start, start + step))
            pixels = streams["pixel"][part]
            good = pixels >= 0
            yield pixels[good], [streams[name][part][good] for name in names]


def _ratio(sums: Array, counts: Array) -> Array:
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))


def less_mean(values: Array) -> Array:
    seen = values[np.isfinite(values)]
    return values - (float(seen.mean()) if seen.size else 0.0)


@lru_cache(maxsize=4)
def mollweide(grid: Grid, width: int) -> tuple[Array, Array]:
    """Returns which points of an image lie on the sky, and their pixels. North is up, and east is left."""
    x, y = np.meshgrid(*(1 - (2 * np.arange(count) + 1) / count for count in (width, width // 2)))
    inside = x * x + y * y < 1
    angle = np.arcsin(y[inside])
    longitude = np.pi * x[inside] / np.cos(angle)
    z = (2 * angle + np.sin(2 * angle)) / np.pi
    galactic = np.array([np.cos(longitude), np.sin(longitude), z])
    galactic[:2] *= np.sqrt(1 - z * z)
    rotation = FRAME_AXES[grid.frame] @ FRAME_AXES["galactic"].T
    return inside, grid.pixel(*np.einsum("ij,jk", rotation, galactic))
