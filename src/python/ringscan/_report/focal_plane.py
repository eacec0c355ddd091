"""The detectors' beams, as a folder's summary lists them."""

from typing import NamedTuple

from .._output import Output


class Beam(NamedTuple):
    """The fields are named as the keys of [beam]."""

    theta_deg: float = 0
    phi_deg: float = 0
    polarisation_deg: float = 0
    fwhm_arcmin: float = 0


def detector_names(output: Output, count: int) -> list[str]:
    """Only streams.h5 and the noise estimates have the user's own."""
    names: list[str] = output.streams.attrs.get("detector_names", "").split("\n")
    names = [each["name"] for each in output.summary.get("noise_estimates", [])] or names
    return names if len(names) == count and all(names) else [f"detector {k}" for k in range(count)]


def read_beams(output: Output) -> list[Beam]:
    """Release 1.0 listed none, so its folders give only a beam that the settings describe."""
    if "beams" in output.summary:
        return [Beam(*values) for values in zip(*(output.summary["beams"][name] for name in Beam._fields))]
    if "instrument.detectors" in output.settings:
        return []
    return [Beam(*(float(output.settings[f"beam.{name}"]) for name in Beam._fields))]
