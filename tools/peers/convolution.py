"""A sky, a beam and a scan that ringscan and ducc0 both convolve."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

MMAX = 4
ACCURACY = 1e-4


@dataclass(frozen=True)
class Convolution:
    """One detector on the telescope's axis, flown like LiteBIRD's but without a plate."""

    folder: str
    lmax: int = 512
    fwhm_arcmin: float = 45
    days: float = 120
    rate_hz: float = 2
    threads: int = 1
    error: float = ACCURACY  # ducc0 is to reach this relative error.

    @property
    def samples(self) -> int:
        return round(self.days * 86400 * self.rate_hz)

    @property
    def checked(self) -> slice:
        """The samples on which errors are measured."""
        return slice(None, None, self.samples // 100_000 + 1)

    def path(self, name: str) -> Path:
        return Path(self.folder) / name

    def settings(self) -> dict[str, object]:
        return {
            "scan.mode": "continuous",
            "scan.duration_days": self.days,
            "scan.sample_rate_hz": self.rate_hz,
            "scan.law": "precession",
            "scan.alpha_deg": 50,
            "scan.amplitude_deg": 45,
            "scan.spin_period_s": 1200,
            "scan.precession_period_s": 11540.88,
            "beam.theta_deg": 0,
            "beam.fwhm_arcmin": self.fwhm_arcmin,
            "beam.file": self.path("beam.fits"),
            "beam.convolve": "true",
            "beam.smear": "false",
            "beam.mmax": MMAX,
            "beam.accuracy": ACCURACY,
            "sky.map": self.path("sky.fits"),
            "sky.unit": "K",
            "sky.frame": "ecliptic",
            "sky.lmax": self.lmax,
            "sky.interpolate": "true",
            "noise.net_uk_sqrt_s": 0,
            "map.nside": self.lmax // 2,
            "map.stokes": "IQU",
        }
