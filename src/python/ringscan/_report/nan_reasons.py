"""The table of the multipoles that a cut of the sky has left without a value, and why."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._files import Array
from .._output import Output
from .page import Page

KINDS = ("TT", "EE", "BB", "TE", "TB", "EB")
# The keys are the codes under /spectra/nan_reason.
_REASONS = {1: "the cut of the sky leaks too much power into it or out of it, such as E into B",
            2: "the observed sky is too small to measure this scale, or to tell its E from its B"}


def stored_reasons(output: Output, names: Mapping[str, str]) -> dict[str, Array]:
    """Returns the stored codes by label. `names` maps the spectra's paths below /spectra to their labels."""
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
