"""The sections on a pixel covariance. The matrix may outgrow the memory, so only parts are read."""

import numpy as np

from .._figures import number
from .._files import Array, Stream
from .._output import Output
from .._plots.map_figure import Panel, positive_scale, signed_scale
from .._plots.sphere import MICROKELVIN, Grid
from .page import Page

_MOST_ROWS = 1024


class CentredCovariance:
    """The covariance of the maps once I has lost its mean, whose variance would hide everything else.

    The mean is that of evenly chosen pixels, so that only their rows are read. Shapes are (Stokes, pixels).
    """

    def __init__(self, matrix: Stream, shape: tuple[int, ...]) -> None:
        self._matrix = matrix
        variance = matrix.diagonal().reshape(shape)
        seen = np.flatnonzero(variance[0] > 0)
        self.chosen = seen[::1 + (seen.size - 1) // _MOST_ROWS] if seen.size else seen
        self._with_mean = np.zeros(shape)
        for pixel in self.chosen:
            self._with_mean += matrix[pixel].reshape(shape) / self.chosen.size
        self.of_mean = float(self._with_mean[0, self.chosen].sum()) / max(self.chosen.size, 1)
        variance[0, seen] += self.of_mean - 2 * self._with_mean[0, seen]
        self.noise = np.sqrt(np.where(variance > 0, variance, np.nan))

    def correlation(self, pixel: int) -> Array:
        """Returns the correlation of that pixel's I with every Stokes parameter of every pixel."""
        row = self._matrix[pixel].reshape(self.noise.shape) - self._with_mean
        row[0] += self.of_mean - self._with_mean[0, pixel]
        return np.asarray(row / (self.noise * self.noise[0, pixel]))


def _add_noise(page: Page, grid: Grid, stokes: str, centred: CentredCovariance, white: Array) -> None:
    page.section("Noise in a pixel")
    noise = centred.noise
    ratios = noise / np.where(white > 0, white, np.nan)
    shown, rows = [], []
    for name, rms, ratio in zip(stokes, MICROKELVIN * noise, ratios):
        shown += [Panel(f"Noise, {name}", grid, rms, positive_scale(rms)),
                  Panel(f"Noise over the white noise, {name}", grid, ratio, positive_scale(ratio), "")]
        if np.isfinite(ratio).any():
            rows.append([name, *(number(float(value)) for value in
                                 (np.sqrt(np.nanmean(rms ** 2)), np.nanmedian(ratio), np.nanmax(ratio)))])
    page.maps("pixel-noise", shown,
              "Each pixel's rms noise, and that over the white noise of its samples. "
              "Mollweide projection in Galactic coordinates; unobserved pixels are grey.")
    page.table(["Stokes", "rms noise, µK", "over the white, median", "over the white, largest"], rows)
    of_mean = MICROKELVIN * max(centred.of_mean, 0) ** 0.5
    page.text(f"On this page I is less its mean over {centred.chosen.size:,} evenly chosen pixels. The "
              f"matrix itself includes that mean, whose rms is {of_mean:.4g} µK.")


def _add_correlations(page: Page, grid: Grid, stokes: str, centred: CentredCovariance) -> None:
    page.section("Correlations")
    seen = np.flatnonzero(np.isfinite(centred.noise[0]))
    if seen.size == 0:
        return
    by_noise = seen[np.argsort(centred.noise[0, seen], kind="stable")]
    shown = []
    for title, pixel in (("deepest", by_noise[0]), ("median", by_noise[seen.size // 2])):
        correlation = centred.correlation(pixel)
        others = np.delete(correlation, pixel)
        scale = signed_scale(others)
        shown += [Panel(f"I of the {title} pixel ({pixel}) with {name}", grid, values, scale, "")
                  for name, values in zip(stokes, correlation)]
    page.maps("correlations", shown,
              "The correlation coefficient of one pixel's noise with that of every pixel. The pixel itself "
              "has 1, which is beyond the colour scale. Its number is in the nested order.",
              columns=max(2, len(stokes)))


def add_covariance(page: Page, output: Output) -> None:
    grid, stokes = Grid.of(output.attrs), output.summary["stokes"]
    white = np.asarray(output.covariance["sensitivity"])
    centred = CentredCovariance(output.covariance["covariance"], white.shape)
    _add_noise(page, grid, stokes, centred, white)
    _add_correlations(page, grid, stokes, centred)
