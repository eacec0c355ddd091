"""The figures of the paper's year, in numpy. Of the C++, it uses only the cube's pixel numbers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from package import ringscan as package

RINGS, SPINS, SPIN_S, SERIES_RINGS = 4320, 120, 60, 8
PIXELS = 6 * 256**2


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def pair_offsets(pixel, values):
    """Returns the rings' offsets that best match the samples in each pixel, and the number of pairs."""
    keys, hits = np.unique(pixel * RINGS + np.arange(RINGS)[:, None], return_counts=True)
    cell_pixel, cell_ring = np.divmod(keys, RINGS)
    in_pixel, hits = np.bincount(pixel.ravel()), hits.astype(float)
    own = in_pixel[pixel].sum(axis=1)
    diagonal = own - np.bincount(cell_ring, hits**2)

    def scanned(sums):
        return np.bincount(cell_ring, hits * sums[cell_pixel])

    # Conjugate gradients, with the diagonal as preconditioner.
    residual = (in_pixel[pixel] * values).sum(axis=1) - scanned(np.bincount(pixel.ravel(), values.ravel()))
    offsets, step = np.zeros(RINGS), residual / diagonal
    size = first_size = residual @ step
    while size > 1e-10 * first_size:
        product = own * step - scanned(np.bincount(cell_pixel, hits * step[cell_ring]))
        length = size / (step @ product)
        offsets += length * step
        residual -= length * product
        last_size, size = size, residual @ (residual / diagonal)
        step = residual / diagonal + size / last_size * step
    return offsets, diagonal.sum() / 2


@dataclass
class Year:
    """The job of table 1, and what the other tables change."""

    alpha_deg: float = 90
    amplitude_deg: float = 0
    knee_hz: float = 0.05
    crossing_resolution: int = 9

    def crossing_pixels(self, samples):
        """Returns the pixels that the paper's Appendix A gives for the beam at (2.8, 45) degrees."""
        longitude = np.radians(np.arange(RINGS) * 5 / 60)
        latitude = -np.radians(self.amplitude_deg) * np.sin(10 * longitude)
        axis = unit(np.stack([np.cos(longitude), np.sin(longitude), np.tan(latitude)], axis=-1))
        up = unit([0, 0, 1] - axis[:, 2:] * axis)
        # The beam's path, in the frame (axis, up x axis, up).
        alpha, theta, phi = np.radians([self.alpha_deg, 2.8, 45])
        phase = 2 * np.pi * np.arange(samples) / samples
        p = np.stack(
            [np.cos(alpha) + 0 * phase, np.sin(alpha) * np.sin(phase), np.sin(alpha) * np.cos(phase)], axis=-1
        )
        v = unit(np.cross(p, [1, 0, 0]))
        beam = np.cos(theta) * p + np.sin(theta) * (np.cos(phi) * np.cross(v, p) + np.sin(phi) * v)
        frames = np.stack([axis, np.cross(up, axis), up], axis=-1)
        return np.concatenate(
            [
                package.cube_pixel(self.crossing_resolution, *(some @ beam.T).swapaxes(0, 1))
                for some in np.split(frames, RINGS // 8)
            ]
        )

    def ring_harmonics(self, random, samples):
        """Draws the correlated noise that the average over spins keeps, in units of its white noise."""
        power = np.r_[0, self.knee_hz * SPIN_S / np.arange(1, samples // 2 + 1)]
        # Only the phases are drawn, so that results scatter little.
        harmonics = np.fft.rfft(random.standard_normal((RINGS, samples)))
        return np.fft.irfft(np.sqrt(power) * harmonics / abs(harmonics), samples, norm="ortho")

    def chi2_of_ring_means(self, pixel, hits):
        """Returns the chi2 that the rings' means add on average. Destriping takes them out whole."""
        cycles = np.arange(1, 8000) / SERIES_RINGS  # A series' harmonics have so many cycles a ring.
        power = self.knee_hz * SPINS * SPIN_S / cycles * np.sinc(cycles) ** 2
        lag = np.subtract.outer(*[np.arange(SERIES_RINGS)] * 2)
        covariance = (
            2 * np.cos(2 * np.pi * lag[..., None] * cycles) @ power * RINGS / SERIES_RINGS / pixel.size
        )
        total = 0
        for series in pixel.reshape(RINGS // SERIES_RINGS, SERIES_RINGS, -1):
            touched, place = np.unique(series, return_inverse=True)
            counts = np.array(
                [np.bincount(ring, minlength=touched.size) for ring in place.reshape(series.shape)]
            )
            total += np.sum(covariance * (counts / hits[touched] @ counts.T))
        return total / np.count_nonzero(hits)

    @cached_property
    def figures(self):
        """These are the year's figures, by their names in summary.json."""
        samples = 12 * round(3 * 360 * np.sin(np.radians(self.alpha_deg)) / 0.5 / 12)
        quantum_k = 0.04799243 * 30
        system_k = 9 + 1 + quantum_k / np.expm1(quantum_k / 2.7255)
        sigma_uk = 1e6 * np.sqrt(2) * system_k / np.sqrt(6e9 * SPIN_S / samples)

        crossing = self.crossing_pixels(samples)
        pixel = (crossing >> 2 * (self.crossing_resolution - 9)).ravel()
        hits = np.bincount(pixel, minlength=PIXELS)
        seen = hits > 0

        def chi2(values):
            noise = np.bincount(pixel, values.ravel(), PIXELS)[seen] / hits[seen]
            return np.mean(hits[seen] * (noise - noise.mean()) ** 2)

        random = np.random.default_rng(1)
        white = random.standard_normal(crossing.shape)
        total = white + self.ring_harmonics(random, samples)
        offsets, pairs = pair_offsets(crossing, total)
        return {
            "samples_per_ring": samples,
            "sample_sigma_uk": sigma_uk,
            "sky_percent": 100 * seen.mean(),
            "rms_white_uk": np.mean(sigma_uk / np.sqrt(SPINS * hits[seen])),
            "pairs": pairs,
            "chi2_total": (chi2(total) + self.chi2_of_ring_means(pixel, hits)) / chi2(white),
            "chi2_destriped": chi2(total - offsets[:, None]) / chi2(white),
        }
