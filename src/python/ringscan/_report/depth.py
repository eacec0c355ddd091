"""The white noise of a map as a depth, and the condition numbers of its pixels."""

import numpy as np

from .._files import Array
from .._output import Output
from .._plots.sphere import MICROKELVIN, Grid, stream_blocks

_SKY_ARCMIN2 = 4 * np.pi * (180 * 60 / np.pi) ** 2


def _from_streams(output: Output, grid: Grid) -> tuple[Array, Array | None]:
    """Returns the variances (stokes, pixels) that the streams' weights imply, and the condition numbers."""
    streams = output.streams
    names = [name for name in ("q_weight", "u_weight") if name in streams]
    stokes = 1 + len(names)
    matrices = np.zeros((grid.size, stokes, stokes))
    for pixels, (sigma, *responses) in stream_blocks(streams, ["sigma", *names]):
        pixels = pixels // grid.merged
        scaled = np.array([np.ones(len(pixels)), *responses]) / sigma
        for row, column in zip(*np.tril_indices(stokes)):
            matrices[:, row, column] += np.bincount(pixels, scaled[row] * scaled[column], grid.size)
    values, vectors = np.linalg.eigh(matrices)
    with np.errstate(divide="ignore", invalid="ignore"):
        condition = values[:, -1] / np.where(values[:, 0] > 0, values[:, 0], 0)
    values[~(condition <= float(output.settings.get("map.max_condition", np.inf)))] = np.nan
    return np.einsum("pik,pk->ip", vectors ** 2, 1 / values), condition if names else None


def read_depth(output: Output, grid: Grid) -> tuple[Array, Array | None]:
    """Returns the depths in microkelvin arcminutes, in shape (stokes, pixels), and any condition numbers."""
    if output.command == "simulate":
        variance, condition = _from_streams(output, grid)
    else:
        file = (output.maps or output.mc).lazy
        sensitivity = file["sensitivity"]
        variance = np.array([grid.read(sensitivity, k, power=2) for k in range(len(sensitivity))])
        variance /= grid.merged
        condition = grid.read(file["condition"]) if "condition" in file else None
    if any(output.summary.get(key, 1) in (0, None) for key in ("rms_white_uk", "sample_sigma_uk")):
        variance[:] = np.nan  # Without noise, or a stated level of it, the weights are only relative.
    return MICROKELVIN * np.sqrt(variance * _SKY_ARCMIN2 / grid.size), condition


def sky_figures(depth: Array) -> dict[str, float]:
    """Returns the mapped pixels' rms depth, and their depth if they shared their inverse variance evenly."""
    seen = depth[depth > 0]
    if seen.size == 0:
        return dict.fromkeys(("rms", "even"), np.nan)
    return {"rms": float(np.mean(seen ** 2) ** 0.5), "even": float(np.mean(seen ** -2.0) ** -0.5)}
