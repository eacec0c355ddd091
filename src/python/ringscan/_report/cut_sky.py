"""The multipoles that a cut of the sky spoils: finding them as the program does, and listing them."""

from collections.abc import Iterator, Mapping, Sequence

import healpy
import numpy as np

from .._files import Array
from .._output import Output
from .page import Page

LEAK, TOO_WIDE = 1, 2
KINDS = ("TT", "EE", "BB", "TE", "TB", "EB")
_REASONS = {LEAK: "the cut of the sky leaks too much power into it or out of it, such as E into B",
            TOO_WIDE: "the observed sky is too small to measure this scale, or to tell its E from its B"}


def _wigner(cosines: Array, sign: int, last: int) -> Iterator[tuple[int, Array]]:
    """d^l of the orders (0, 0), (2, 2) or (2, -2), for the signs 0, 1 and -1."""
    previous: Array = np.zeros_like(cosines)
    current: Array = ((1 + sign * cosines) / 2) ** 2 if sign else np.ones_like(cosines)
    for ell in range(2 * abs(sign), last + 1):
        yield ell, current
        shift, lowered = (4 * sign / (ell * (ell + 1)), ell - 4 / ell) if sign else (0, ell)
        following = (2 * ell + 1) * (cosines - shift) * current - lowered * previous
        previous, current = current, following / (ell + 1 - 4 * abs(sign) / (ell + 1))


def _nearby_means(values: Array, reach: Array | int) -> Array:
    """Over the modes from l = 2 on that lie within reach of each multipole."""
    ell = np.arange(values.shape[-1])
    sums = np.cumsum(np.pad((2 * ell + 1) * values * (ell > 1), ((0, 0), (1, 0))), axis=1)
    begin, end = np.maximum(ell - reach, 2), np.minimum(ell + reach + 1, len(ell))
    return np.asarray((sums[:, end] - sums[:, begin]) / (end ** 2 - begin ** 2))


def _evened(spectra: Array) -> Array:
    """Between odd and even multipoles, from l = 2 on."""
    padded = np.pad(spectra[..., 2:], [(0, 0)] * (spectra.ndim - 1) + [(1, 1)], mode="reflect")
    even = (padded[..., :-2] + 2 * padded[..., 1:-1] + padded[..., 2:]) / 4
    return np.asarray(np.concatenate([spectra[..., :2], even], axis=-1))


class Cut:
    """The observed pixels of a HEALPix map in RING order. It follows harmonics/cut_leaks.cpp."""

    def __init__(self, observed: Array, lmax: int) -> None:
        self._observed, self._fraction, self._lmax = observed, float(observed.mean()), lmax
        spectrum = healpy.anafast(observed - self._fraction, lmax=lmax, iter=0)
        spectrum[0] = 4 * np.pi * self._fraction ** 2
        # Fejér's rule needs twice as many nodes as Gauss's, but has them and its weights in closed form.
        count = 4 * lmax + 1
        angles = np.pi * (np.arange(count) + 0.5) / count
        weights = 1 - sum(2 * np.cos(2 * k * angles) / (4 * k * k - 1) for k in range(1, count // 2 + 1))
        self._cosines = np.cos(angles)
        self._weights = weights * self._correlate(spectrum[None], 0)[0]

    def without_dipole(self, intensity: Array) -> Array:
        nside = healpy.npix2nside(len(intensity))
        shapes = np.array([np.ones(len(intensity)), *healpy.pix2vec(nside, np.arange(len(intensity)))])
        shapes *= self._observed
        fitted = np.linalg.lstsq(shapes @ shapes.T, shapes @ np.nan_to_num(intensity), rcond=1e-12)[0]
        return np.asarray(intensity - fitted @ shapes)

    def _correlate(self, spectra: Array, sign: int) -> Array:
        waves = _wigner(self._cosines, sign, spectra.shape[1] - 1)
        return np.asarray(sum((2 * ell + 1) * spectra[:, ell, None] * wave for ell, wave in waves))

    def _couple(self, spectra: Array, sign: int) -> Array:
        """Of a white spectrum, and then of each row."""
        rows = np.vstack([np.ones(self._lmax + 1), spectra])
        level = rows[:, -min(4, self._lmax - 1):].mean(axis=1, keepdims=True)
        extended = np.hstack([0 * rows[:, :2], rows[:, 2:], np.repeat(level, self._lmax, axis=1)])
        weighted, coupled = self._weights * self._correlate(extended, sign), np.ones_like(rows)
        for ell, wave in _wigner(self._cosines, sign, self._lmax):
            coupled[:, ell] = weighted @ wave
        return coupled

    def nan_reasons(self, spectra: Array) -> Array:
        """Of maps that hold a sky. The shape is (maps, TT or TT, EE and BB, l)."""
        ell = np.arange(self._lmax + 1)
        scalar = self._couple(spectra[:, 0], 0)
        again, mixing = [scalar[1:] / scalar[0]], 0 * ell
        too_wide = [(ell + 1) ** 2 * self._fraction < 6]
        if spectra.shape[1] > 1:
            alike = self._couple(spectra[:, 1] + spectra[:, 2], 1)
            opposite = self._couple(spectra[:, 1] - spectra[:, 2], -1)
            again += [(alike[1:] + sign * opposite[1:]) / (2 * alike[0]) for sign in (1, -1)]
            mixing = (1 - opposite[0] / alike[0]) / 2
            too_wide += 2 * [np.maximum(mixing, np.append(mixing[1:], 0)) > 0.25]
        reasons = np.zeros(spectra.shape)
        for k, twice in enumerate(_evened(np.stack(again, axis=1))):
            added = 1 - np.divide(_evened(spectra[k]), twice, out=np.ones_like(twice), where=twice > 0)
            share = _nearby_means(added, np.maximum(14, ell // 4))
            cleared = np.abs(_nearby_means(added, 3)) < 0.1
            cleared[1:] &= mixing < 0.1
            reasons[k] = np.where(too_wide, TOO_WIDE, LEAK * (((share > 0.15) | (share < -0.5)) & ~cleared))
        return np.asarray(reasons * (ell > 1) * (spectra != 0))


def stored_reasons(output: Output, names: Mapping[str, str]) -> dict[str, Array]:
    """By label, for those of the spectra under /spectra that have any. `names` maps them to their labels."""
    file = output.maps or output.mc
    paths = {label: f"spectra/nan_reason/{name}" for name, label in names.items()}
    return {label: file[path] for label, path in paths.items() if path in file}


def _ranges(chosen: Array) -> str:
    edges = np.flatnonzero(np.diff(chosen.astype(int), prepend=0, append=0))
    return ", ".join(f"{a}" + f"–{b - 1}" * int(b > a + 1) for a, b in zip(edges[::2], edges[1::2]))


def add_nan_reasons(page: Page, reasons: Mapping[str, Array], kinds: Sequence[str] = KINDS[:3]) -> None:
    """Lists the multipoles that the figure before it leaves out."""
    labels: dict[tuple[str, str, str], list[str]] = {}
    for label, table in reasons.items():
        for kind, row in zip(kinds, np.ceil(table)):
            for code, reason in _REASONS.items():
                if np.any(row == code):
                    labels.setdefault((kind, _ranges(row == code), reason), []).append(label)
    page.table(["spectrum without a value", "at ℓ", "because"],
               ([f"{kind} of {', '.join(names)}", ranges, reason]
                for (kind, ranges, reason), names in labels.items()))
