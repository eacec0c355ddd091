"""Searches for the scan with the least large-scale BB noise. usage: python3 best_scan.py [PICTURE.png]"""

import sys
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

import ringscan

# One detector for a year, with no half-wave plate: only the scan turns its polariser on the sky.
SETTINGS = {"scan.rings": 360, "scan.step_arcmin": 60, "scan.spins_per_ring": 1440,
            "scan.samples_per_ring": 180, "scan.law": "precession", "scan.cycles": 37,
            "noise.net_uk_sqrt_s": 50, "noise.knee_hz": 0.05, "sky.spectrum": "none",
            "map.nside": 8, "map.stokes": "IQU", "mc.spectra": True,
            "map.max_condition": 1e6}  # With a lower limit, a scan could win by losing its worst pixels.
ELL = np.arange(2, 11)
trials: list[tuple[float, float, float]] = []


def bb_noise(alpha: float, beta: float, realisations: range) -> NDArray[Any]:
    """Returns each realisation's C_l in nK^2. Its number fixes the noise in time, which pairs the scans."""
    simulation = ringscan.Simulation(progress=False, settings={
        **SETTINGS, "scan.alpha_deg": alpha, "scan.amplitude_deg": beta,
        "mc.first": realisations.start, "mc.count": len(realisations)})
    results = map(simulation.realisation, realisations)
    return 1e18 * np.array([result["spectra/noise_destriped"][2, ELL] for result in results])


def cost(angles: NDArray[Any]) -> float:
    beta, reach = angles
    trials.append((reach - beta, beta, bb_noise(reach - beta, beta, range(16)).mean()))
    return float(np.log(trials[-1][2]))


# The beam is alpha from the spin axis, which precesses beta from the anti-Sun. Their sum must reach 90
# degrees to see the poles, and stay below 100 to keep the Sun out of the telescope.
minimize(cost, (25, 92), method="Nelder-Mead", bounds=((10, 70), (90, 100)),
         options={"initial_simplex": ((25, 92), (32, 92), (28, 94)), "maxfev": 30, "xatol": 1, "fatol": 0.01})
scans = {"first": trials[0][:2], "best": min(trials, key=lambda trial: trial[2])[:2]}

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
alphas, betas, powers = np.transpose(trials)
left.plot(betas, alphas + betas, color="#c5ccd3", lw=0.8, zorder=0)
figure.colorbar(left.scatter(betas, alphas + betas, c=powers), label="mean BB noise, nK²")
left.set(xlabel="precession angle β, degrees", ylabel="α + β, degrees", title=f"{len(trials)} trials")
for (name, (alpha, beta)), colour in zip(scans.items(), ("#d1495b", "#1769aa")):
    fresh = bb_noise(alpha, beta, range(100, 164))  # The search has favoured its own realisations.
    print(f"{name}: alpha {alpha:.3f} deg, beta {beta:.3f} deg, BB noise {fresh.mean():.1f} nK^2")
    left.scatter(beta, alpha + beta, s=170, facecolors="none", edgecolors=colour, lw=1.5)
    right.errorbar(ELL, fresh.mean(0), fresh.std(0, ddof=1) / np.sqrt(len(fresh)), marker="o", color=colour,
                   label=f"{name}: α = {alpha:.0f}°, β = {beta:.0f}°")
right.set(xlabel=r"multipole $\ell$", ylabel=r"BB noise $C_\ell$, nK²", title="Fresh realisations")
right.set_ylim(0)
right.legend(frameon=False)
for axes in (left, right):
    axes.spines[["top", "right"]].set_visible(False)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "best-scan.png", dpi=110)
