"""Angular power spectra: the program's where the folder has them, or else measured here."""

from typing import Any

import healpy
import numpy as np

from .._files import Array
from .._output import Output
from .._style import KINDS, label_decades, panels
from .cut_sky import Cut, add_nan_reasons, stored_reasons
from .maps import Maps
from .page import Page
from .sphere import MICROKELVIN, Grid, less_mean

# Named as under /spectra; each is (TT, or TT, EE, BB, TE; l), in microkelvin squared.
Spectra = dict[str, Array]
_POINTS = 70


def measure(grid: Grid, maps: Maps) -> tuple[Spectra, Spectra]:
    """TT, EE and BB as the program measures them of a sky that it does not know, and why any are NaN."""
    nside = max(grid.side, 2)
    lmax = 3 * nside // 2 if grid.is_cube else 2 * nside
    source = grid.pixel(*healpy.pix2vec(nside, np.arange(12 * nside ** 2)))
    ell = np.arange(lmax + 1)
    # Resampling spreads each cube pixel over its square, which smooths the map by that square's window.
    window = np.exp(-ell * (ell + 1) * 4 * np.pi / grid.size / 12) if grid.is_cube else 1
    observed = np.isfinite(next(iter(maps.values()))[0][source])
    cut = Cut(observed, lmax) if 0 < observed.mean() < 1 else None

    harmonics = {}
    for kind, stokes in maps.items():
        rings = np.array([less_mean(stokes[0]), *stokes[1:]])[:, source]
        if cut:
            rings[0] = cut.without_dipole(rings[0])
        found = healpy.map2alm(np.nan_to_num(rings, copy=False).squeeze(), lmax=lmax, iter=0)
        harmonics[kind] = found / np.sqrt(max(observed.mean(), 1e-12))
    if "sky" in maps:
        harmonics |= {f"noise_{kind}": harmonics[kind] - harmonics["sky"] for kind in maps if kind != "sky"}
    power = np.array([np.atleast_2d(healpy.alm2cl(found))[:3] for found in harmonics.values()])
    reasons = np.zeros(power.shape)
    if cut:
        reasons[:len(maps)] = cut.nan_reasons(power[:len(maps)])
    return dict(zip(harmonics, np.where(reasons > 0, np.nan, power / window))), dict(zip(harmonics, reasons))


def stored(output: Output) -> Spectra:
    file = output.maps or output.mc
    return {name.removeprefix("spectra/").removesuffix("_mean"): MICROKELVIN ** 2 * file[name]
            for name in file if name.rpartition("/")[0] == "spectra" and "/sum" not in name}


def _edges(multipoles: int, points: int) -> Array:
    return np.asarray(np.unique(np.geomspace(2, multipoles, points).round().astype(int)))


def bands(values: Array, points: int = _POINTS) -> Array:
    """Means over bands from l = 2, which widen with l."""
    edges = _edges(len(values), points)
    return np.asarray(np.add.reduceat(values, edges[:-1]) / np.diff(edges))


def to_d_l(spectra: Array) -> Array:
    """From C_l in kelvin squared to D_l in microkelvin squared."""
    ell = np.arange(spectra.shape[-1])
    return np.asarray(MICROKELVIN ** 2 * spectra * ell * (ell + 1) / (2 * np.pi))


def band_errors(errors: Array, points: int) -> Array:
    """Of `bands`, if multipoles are independent."""
    return np.asarray(np.sqrt(bands(errors ** 2, points) / np.diff(_edges(len(errors), points))))


def mark_empty(axes: Any, spectra: list[Array]) -> None:
    """Says why a panel has none of these spectra."""
    words = "no value" if any(np.isnan(power).any() for power in spectra) else "no power"
    axes.text(0.5, 0.5, words, ha="center", transform=axes.transAxes)


def _draw(axes: Any, spectra: Spectra, prefix: str, row: int, with_legend: bool) -> None:
    """The maps as D_l, or, with the prefix noise_, their noise as C_l."""
    for kind, (colour, label) in KINDS.items():
        name = prefix + kind
        if name not in spectra:
            continue
        ell = np.arange(spectra[name].shape[1], dtype=float)
        power = bands(spectra[name][row] * (1 if prefix else ell * (ell + 1) / (2 * np.pi)))
        if not np.any(power > 0):
            continue
        label = "sky and white noise" if name == "white" else label
        axes.loglog(bands(ell), power, color=colour, label=label, ls="--" if kind == "white" else "-")
        if f"{name}_scatter" in spectra:
            scatter = bands(spectra[f"{name}_scatter"][row])
            axes.fill_between(bands(ell), np.maximum(power - scatter, power / 10), power + scatter,
                              color=colour, alpha=0.15, lw=0)
    axes.set(xlabel=r"multipole $\ell$",
             title=f"{('TT', 'EE', 'BB')[row]} of the {'noise' if prefix else 'maps'}",
             ylabel=r"$C_\ell$, µK²" if prefix else r"$\ell(\ell+1)\,C_\ell\,/\,2\pi$, µK²")
    if not axes.lines:
        mark_empty(axes, [power[row] for name, power in spectra.items() if name.startswith(prefix)])
        return
    # All panels show the same multipoles, so that those without a value are seen to be missing.
    axes.set_xlim(1.8, 1.1 * len(ell))
    label_decades(axes.yaxis)
    if with_legend:
        axes.legend(frameon=True, edgecolor="none")


def add_spectra(page: Page, output: Output, grid: Grid, maps: Maps) -> None:
    page.section("Power spectra")
    spectra = stored(output)
    caption = "Pseudo-spectra divided by the observed fraction of the sky, averaged in bands."
    reasons = stored_reasons(output, {name: name for name in spectra})
    if not spectra:
        spectra, reasons = measure(grid, maps)
        caption += f" Measured for this page with healpy{', on a resampled cube' * grid.is_cube}.{grid.note}"
        caption += " The setting mc.spectra adds those of the noise." * bool(output.mc)
        if "sky" in reasons and reasons["sky"][2:].any():
            caption += " With output.spectra, a simulation takes the leak of its sky's E out of BB."
    elif output.mc:
        caption += " Lines are means over realisations, and shading is the scatter of one multipole."
    first = next(iter(spectra.values()))
    if first.shape[1] < 4:
        return
    prefixes = ["", "noise_"] if "noise_total" in spectra else [""]
    rows = min(len(first), 3)
    figure, axes = panels(1, len(prefixes), 4.2) if rows == 1 else panels(len(prefixes), rows, 3.6)
    for k, each in enumerate(axes):
        _draw(each, spectra, prefixes[k // rows], k % rows, with_legend=k % rows == rows - 1)
    page.figure("spectra", figure, caption)
    add_nan_reasons(page, reasons)
