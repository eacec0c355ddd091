"""A continuous scan that ringscan and the peers each make from the same parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple


class Detector(NamedTuple):
    """The fields are columns of ringscan's detector table."""

    name: str
    theta_deg: float
    phi_deg: float
    polarisation_deg: float
    efficiency: float = 1
    net_uk_sqrt_s: float = 38.44
    knee_hz: float = 0.02
    fmin_hz: float = 1e-5


def two_pairs(theta_deg: float = 0, phi_deg: float = 0) -> tuple[Detector, ...]:
    """Returns four detectors with one beam, which measure I, Q and U in every sample."""
    return tuple(Detector(f"d{angle}", theta_deg, phi_deg, angle) for angle in (0, 90, 45, 135))


#: No angle is special, so that a wrong sign or sense cannot hide.
SPREAD = (
    Detector("axis0", 0, 0, 0),
    Detector("axis1", 0, 0, 71, 0.97, 45),
    Detector("off0", 3.1, 37, 28, 0.94, 52),
    Detector("off1", 7.4, 242, 119, 0.91, 60),
)


@dataclass(frozen=True)
class Flight:
    """The defaults are those of jobs/missions/litebird.ini, for a day."""

    duration_s: float = 86400
    rate_hz: float = 19.1
    amplitude_deg: float = 45
    precession_period_s: float = 11540.88
    alpha_deg: float = 50
    spin_period_s: float = 1200
    plate_rpm: float = 46
    plate_phase_deg: float = 0
    detectors: tuple[Detector, ...] = two_pairs()
    nside: int = 256
    baseline_s: float = 60
    tolerance: float = 1e-6
    #: A peer cuts the scan into this many observations. Its baselines are ours if none is cut by that.
    observations: int = 1

    @staticmethod
    def from_dict(given: dict[str, Any]) -> Flight:
        return replace(Flight(**given), detectors=tuple(Detector(*each) for each in given["detectors"]))

    @property
    def samples(self) -> int:
        """Each detector has so many samples."""
        return round(self.duration_s * self.rate_hz)

    def settings(self, folder: Path) -> dict[str, object]:
        """Returns ringscan's settings for the flight, and writes their detector table into the folder."""
        table = folder / "flight.csv"
        table.write_text(
            "".join(",".join(map(str, row)) + "\n" for row in (Detector._fields, *self.detectors))
        )
        return {
            "scan.mode": "continuous",
            "scan.duration_days": self.duration_s / 86400,
            "scan.sample_rate_hz": self.rate_hz,
            "scan.law": "precession",
            "scan.amplitude_deg": self.amplitude_deg,
            "scan.precession_period_s": self.precession_period_s,
            "scan.alpha_deg": self.alpha_deg,
            "scan.spin_period_s": self.spin_period_s,
            "plate.rpm": self.plate_rpm,
            "plate.phase_deg": self.plate_phase_deg if self.plate_rpm else 0,
            "instrument.detectors": table,
            # The peers read a map's pixels, with the plate as it is at each sample's middle.
            "beam.convolve": "false",
            "sky.interpolate": "false",
            "map.nside": self.nside,
            "map.stokes": "IQU",
            "destripe.baseline_s": self.baseline_s,
            "destripe.prior": "false",
            "solver.tolerance": self.tolerance,
        }
