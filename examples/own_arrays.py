"""Destripes arrays that numpy made. usage: python3 own_arrays.py [PICTURE.png]"""

import sys

import healpy
import matplotlib.pyplot as plt
import numpy as np

import ringscan

NSIDE, RATE_HZ, SPIN_S = 64, 10.0, 60.0
SIGMA_UK, KNEE_HZ, SLOPE, FMIN_HZ = 50.0, 0.1, 2.0, 1e-4
BASELINE = 20  # samples
random = np.random.default_rng(1)

# The scan: circles of radius 70 degrees, about an axis that nods by 25 as it goes once round the ecliptic.
count = 1_500_000
times = np.arange(count) / RATE_HZ
spin, longitude = 2 * np.pi * times / SPIN_S, 2 * np.pi * times / times[-1]
radius, nod = np.radians(70), np.radians(25) * np.sin(12 * longitude)
forward, sideways, upward = np.cos(radius), np.sin(radius) * np.sin(spin), np.sin(radius) * np.cos(spin)
theta = np.arccos(forward * np.sin(nod) + upward * np.cos(nod))
phi = (longitude + np.arctan2(sideways, forward * np.cos(nod) - upward * np.sin(nod))) % (2 * np.pi)

# The values, in microkelvin: a random sky, white noise and 1/f noise.
sky = healpy.smoothing(random.normal(size=12 * NSIDE**2), fwhm=np.radians(6))
sky *= 60 / sky.std()
frequencies = np.fft.rfftfreq(count, 1 / RATE_HZ)
shape = np.sqrt((frequencies**SLOPE + KNEE_HZ**SLOPE) / (frequencies**SLOPE + FMIN_HZ**SLOPE))
noise = np.fft.irfft(shape * np.fft.rfft(random.normal(0, SIGMA_UK, count)))
values = sky[healpy.ang2pix(NSIDE, theta, phi)] + noise

# The Destriper takes the scan once, and could then map any number of streams.
destriper = ringscan.Destriper(theta=theta, phi=phi, baseline_lengths=BASELINE, nside=NSIDE, ordering="ring",
                               sigmas=SIGMA_UK, prior=True, noise=ringscan.Noise(KNEE_HZ, SLOPE, FMIN_HZ),
                               sample_rate_hz=RATE_HZ, progress=False)
result = destriper.destripe(values)

print(f"white noise alone: {np.sqrt(np.nanmean(result['sensitivity'] ** 2)):.2f} uK")
plt.figure(figsize=(9, 3))
for place, name, title in ((1, "total", "before destriping"), (2, "destriped", "after destriping")):
    error = result[name][0] - sky
    print(f"{title}: {np.nanstd(error):.2f} uK")
    healpy.mollview(result[name][0] - np.nanmean(error), sub=(1, 2, place), min=-200, max=200,
                    format="%g µK", cmap="RdBu_r", title=f"{title}: noise {np.nanstd(error):.0f} µK")
plt.savefig(sys.argv[1] if len(sys.argv) > 1 else "own-arrays.png", dpi=110, bbox_inches="tight")
