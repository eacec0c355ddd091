"""The detectors' beams, as a folder's summary lists them."""

from typing import NamedTuple

from .._output import Output


class Beam(NamedTuple):
    """The fields are named as the keys of [beam]."""

    theta_deg: float = 0
    phi_deg: float = 0
    polarisation_deg: float = 0
    fwhm_arcmin: float = 0


def read_beams(output: Output) -> list[Beam]:
    """Release 1.0 listed none, so its folders give only a beam that the settings describe."""
    if "beams" in output.summary:
        return [Beam(*values) for values in zip(*(output.summary["beams"][name] for name in Beam._fields))]
    if "instrument.detectors" in output.settings:
        return []
    return [Beam(*(float(output.settings[f"beam.{name}"]) for name in Beam._fields))]
