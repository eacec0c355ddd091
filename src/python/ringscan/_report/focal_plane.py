"""The detectors' beams, as a folder's summary lists them."""

from typing import NamedTuple

from .._output import Output


class Beam(NamedTuple):
    """A detector's beam. The fields are named as the keys of [beam] are."""

    theta_deg: float = 0
    phi_deg: float = 0
    polarisation_deg: float = 0
    fwhm_arcmin: float = 0

    @property
    def angles_deg(self) -> tuple[float, float, float]:
        return self.theta_deg, self.phi_deg, self.polarisation_deg


def detector_names(output: Output, count: int) -> list[str]:
    """Returns the user's names if streams.h5 or the noise estimates have them, and else numbered ones."""
    names: list[str] = output.streams.attrs.get("detector_names", "").split("\n")
    names = [each["name"] for each in output.summary.get("noise_estimates", [])] or names
    return names if len(names) == count and all(names) else [f"detector {k}" for k in range(count)]


def read_beams(output: Output) -> list[Beam]:
    """Returns every detector's beam. Release 1.0 listed none, so there only a single detector's is known."""
    if "beams" in output.summary:
        return [Beam(*values) for values in zip(*(output.summary["beams"][name] for name in Beam._fields))]
    if "instrument.detectors" in output.settings:
        return []
    return [Beam(*(float(output.settings[f"beam.{name}"]) for name in Beam._fields))]
