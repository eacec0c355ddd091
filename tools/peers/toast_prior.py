"""TOAST's Offset template with the literal prior of its noise model, as an independent answer.

TOAST's own prior is a filter, which takes the offsets beyond an observation's ends to be zero and the power
at the Nyquist frequency to be white."""

from __future__ import annotations

from functools import cache
from typing import Any

import astropy.units as u
import numpy as np
import toast.templates

from .task import Array


@cache
def precision(samples: int, step: int, knee: float, lowest: float, slope: float) -> Array:
    """Inverts the covariance of the baselines' means, for white noise of 1. Frequencies are per sample."""
    raised = np.fft.rfftfreq(1 << 23, 1.0) ** slope
    covariance = np.fft.irfft((raised + knee**slope) / (raised + lowest**slope) - 1)[:samples]
    # Entry n is half the variance of a sum of n samples.
    spread = np.r_[0, np.cumsum(np.cumsum(covariance) - covariance[0] / 2)]
    edges = np.r_[0:samples:step, samples]
    of_sums = -np.diff(np.diff(spread[abs(edges[:, None] - edges)], axis=0), axis=1)
    return np.linalg.inv(of_sums / np.outer(np.diff(edges), np.diff(edges)))


class ExactOffset(toast.templates.Offset):
    def _add_prior(self, amplitudes_in: Any, amplitudes_out: Any, **_: Any) -> None:
        first = 0
        for name in self.detectors():
            for ob in (each for each in self.data.obs if name in each.local_detectors):
                model = ob[self.noise_model]
                rate_hz = model.rate(name).to_value(u.Hz)
                knee, lowest = (hz.to_value(u.Hz) / rate_hz for hz in (model.fknee(name), model.fmin(name)))
                step = round(self.step_time.to_value(u.s) * rate_hz)
                matrix = precision(ob.n_local_samples, step, knee, lowest, model.alpha(name))
                own = slice(first, first + len(matrix))
                weight = model.detector_weight(name).to_value(self.det_data_units**-2)
                amplitudes_out.local[own] += weight * (matrix @ amplitudes_in.local[own])
                first = own.stop
