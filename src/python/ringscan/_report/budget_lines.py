"""The numbers of an error budget: each line's spectra and rms, and the sky that they are set against."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import cycle
from typing import NamedTuple

import numpy as np

from .._files import Array
from .._output import Output
from .._style import GREY, PALETTE
from . import design, tables
from .focal_plane import read_beams
from .sphere import MICROKELVIN


class Look(NamedTuple):
    label: str
    colour: str
    dashes: str = "-"


# By the names under /budget. Noise is dashed.
LINES = {"white": Look("white noise", GREY, "--"), "correlated": Look("correlated noise", PALETTE[0], "--"),
         "common": Look("common-mode noise", PALETTE[5], "--"), "beam": Look("beam shape", PALETTE[1]),
         "pointing": Look("pointing", PALETTE[3]), "angle": Look("polariser angle", PALETTE[4]),
         "polarisation": Look("polarisation into I", PALETTE[7]), "gain": Look("gain", PALETTE[2]),
         "pickup": Look("pickup", PALETTE[6]), "map_making": Look("map-making", PALETTE[8], "-."),
         "rest": Look("non-linear rest", "#9db4d6", "-.")}
SPECTRA = ("TT", "EE", "BB")
# Samples are floats. Below these shares of the sky's rms and of the total's, a line is their rounding.
_ROUNDING_OF_SKY, _ROUNDING_OF_TOTAL = 5e-8, 2e-6


@dataclass(frozen=True)
class Budget:
    lines: dict[str, Look]
    power: dict[str, Array]  # D_l in microkelvin squared, of the lines, total and sky: (spectra, l).
    rms: dict[str, list[float]]  # In microkelvin, of the lines and total: I, and Q and U together.
    rounding: float  # The rms below which a map holds nothing else.
    references: dict[str, Array]  # D_l of B modes, by label.

    @property
    def ell(self) -> Array:
        return np.arange(self.power["total"].shape[1], dtype=float)

    @property
    def spectra(self) -> tuple[str, ...]:
        return SPECTRA[:len(self.power["total"])]

    def is_zero(self, name: str, row: int) -> bool:
        """The row is that of a spectrum, or of a Stokes parameter."""
        return not self.rms[name][min(row, 1)] > self.rounding


def rms_keys(output: Output, name: str) -> list[str]:
    return [f"budget_{name}_{part}_uk" for part in ("i", "qu")[:len(output.summary["stokes"])]]


def _references(output: Output, ell: Array) -> dict[str, Array]:
    """In the folder's units and through its mean beam, as the budget's sky is."""
    known, lensing, tensors = design.b_modes()
    factor = np.ones(len(ell)) / design.to_thermodynamic(output)
    if output.settings.get("beam.convolve") == "true":
        fwhm = np.radians(np.mean([beam.fwhm_arcmin for beam in read_beams(output)]) / 60)
        factor *= np.exp(-ell * (ell + 1) * fwhm ** 2 / (8 * np.log(2)))
    return {label: factor * np.interp(ell, known, power, left=0, right=0)
            for label, power in (("lensing", lensing), ("r = 0.001", tensors))}


def _lines(paths: Iterable[str]) -> dict[str, Look]:
    """The known lines in their order, and then any others under their own names."""
    names = [path.removeprefix("spectra/budget/") for path in paths if path.startswith("spectra/budget/")]
    others = [name for name in names if name not in (*LINES, "total", "sky")]
    return ({name: look for name, look in LINES.items() if name in names}
            | {name: Look(name, colour, ":") for name, colour in zip(others, cycle(PALETTE))})


def read_budget(output: Output, sky_rms: float) -> Budget | None:
    file = output.maps or output.mc
    if "spectra/budget/total" not in file:
        return None
    lines = _lines(file)
    ell = np.arange(file["spectra/budget/total"].shape[1], dtype=float)
    power = {name: MICROKELVIN ** 2 * file[f"spectra/budget/{name}"][:3] * ell * (ell + 1) / (2 * np.pi)
             for name in (*lines, "total", "sky")}
    figures = tables.figures_of(output)
    rms = {name: [figures[key] or 0.0 for key in rms_keys(output, name)] for name in (*lines, "total")}
    rounding = max(_ROUNDING_OF_SKY * sky_rms, _ROUNDING_OF_TOTAL * max(rms["total"]))
    return Budget(lines, power, rms, rounding, _references(output, ell) if len(power["total"]) > 1 else {})
