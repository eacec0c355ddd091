"""Adds two effects to a simulation, and reads their budget. usage: python3 own_effect.py [PICTURE.png]"""

import sys

import healpy
import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import ArrayLike

import ringscan

COMPRESSION_PER_K = 0.2
GLITCH_RATE_HZ, GLITCH_K_S = 1.0, 20e-6


def nonlinearity(block: ringscan.Block) -> ArrayLike:
    """The response falls as the signal rises."""
    return -COMPRESSION_PER_K * block.sky**2


def glitches(block: ringscan.Block) -> ArrayLike:
    """Cosmic rays that are too faint to flag. Each leaves the same area in one raw sample."""
    time_s = block.spins * block.sample_time_s
    return GLITCH_K_S * block.random.poisson(GLITCH_RATE_HZ * time_s, len(block)) / time_s


# A year of twelve-hour rings.
simulation = ringscan.Simulation(progress=False, settings={
    "scan.rings": 720, "scan.step_arcmin": 30, "scan.spins_per_ring": 720, "scan.samples_per_ring": 720,
    "scan.law": "precession", "map.nside": 32, "map.frame": "galactic", "sky.dipole": True,
    "noise.net_uk_sqrt_s": 50, "noise.knee_hz": 0.05, "output.budget": True, "mc.count": 1})
simulation.add_effect("nonlinearity", nonlinearity)
simulation.add_effect("glitches", glitches)
result = simulation.realisation(0)

figure = plt.figure(figsize=(9, 4.8))
axes = figure.add_axes((0.52, 0.1, 0.46, 0.86))
colours = {"white": "#7b8794", "correlated": "#1769aa", "nonlinearity": "#d1495b", "glitches": "#2a9d6f"}
for line, colour in colours.items():
    print(f"{line}: {result.summary[f'budget_{line}_i_uk']:.4f} uK")
    power = 1e12 * result[f"spectra/budget/{line}"][0, 2:65]
    axes.loglog(np.arange(2, 65), power, color=colour, label=line)
axes.set(xlabel=r"multipole $\ell$", ylabel=r"$C_\ell$, µK²", title="Lines of the budget", ylim=(1e-6, 3))
axes.set_xticks([2, 5, 10, 20, 50], ["2", "5", "10", "20", "50"])
axes.spines[["top", "right"]].set_visible(False)
axes.legend(frameon=False)
for place, line in ((1, "nonlinearity"), (3, "glitches")):
    healpy.mollview(1e6 * result[f"budget/{line}"][0], nest=True, sub=(2, 2, place), min=-1.5, max=1.5,
                    format="%g µK", cmap="RdBu_r", title=line, margins=(0, 0.04, 0.08, 0.04))
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "own-effect.png", dpi=110, bbox_inches="tight")
