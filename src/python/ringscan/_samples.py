"""A caller's samples, and how their arrays reach the engine."""

from __future__ import annotations

from dataclasses import KW_ONLY, astuple, dataclass
from operator import index
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._calls import BadInput


@dataclass(frozen=True)
class Noise:
    """The shape of a detector's noise spectrum.

    Over the white noise's, the power is (f^slope + knee^slope) / (f^slope + fmin^slope) + (drift / f)^2.
    """

    knee_hz: float = 0.0
    slope: float = 1.0
    fmin_hz: float = 0.0
    drift_hz: float = 0.0


@dataclass(frozen=True, eq=False)
class Samples:
    """An unbroken stretch of one detector's samples, apart from their values. Angles are in radians.

    Give `pixels`, or `theta` and `phi`, or `quaternions`. Arrays have one entry for each sample. Those of 32
    or 64 bits in C order are not copied, so leave them unchanged while a Destriper has them.
    """

    pixels: ArrayLike | None = None
    """The pixel of each sample. A negative one flags the sample."""
    baseline_lengths: ArrayLike | None = None
    """How many samples share each offset, in order. One number serves for all but perhaps the last."""
    _: KW_ONLY
    theta: ArrayLike | None = None
    phi: ArrayLike | None = None
    psi: ArrayLike | None = None
    """The angle of the polariser, from south toward east."""
    quaternions: ArrayLike | None = None
    """Rows of x, y, z, w that turn the telescope to the sky. The beam is z, and the polariser x."""
    mount: ArrayLike = (0.0, 0.0, 0.0, 1.0)
    """The quaternion from the detector to the telescope, whose attitude the angles or quaternions give."""
    to_map: ArrayLike = (0.0, 0.0, 0.0, 1.0)
    """The quaternion from the frame of the angles or quaternions to the map's."""
    q: ArrayLike | None = None
    u: ArrayLike | None = None
    """A sample measures I + q Q + u U."""
    response: complex = 1.0
    """Without `q` and `u`, q + i u is this times exp(2 i psi)."""
    plate_angles: ArrayLike | None = None
    """The angle of a half-wave plate from the detector's x. It multiplies q + i u by exp(4 i angle)."""
    spin_angles: ArrayLike | None = None
    """The phase of the spin, which only the spin's templates need."""
    flags: ArrayLike | None = None
    """A sample is flagged where this is not zero."""
    sigmas: ArrayLike | None = None
    """The white noise of all samples, or of each. Without it, weights are equal."""
    detector: int = 0
    """The detector's number, which counts from 0 and is the same on all ranks."""
    noise: Noise | None = None
    sample_rate_hz: float | None = None
    start_s: float | None = None
    """The time of the first sample. By default it is where this rank's last stretch of the detector ended."""
    ring_spins: int = 0
    """If positive, the samples go once round a ring, and each is the mean of so many spins."""


def _checked_array(name: str, given: ArrayLike, kinds: str, words: str, columns: int = 0) -> NDArray[Any]:
    """`kinds` are the allowed letters of numpy's dtype.kind, and `words` name them in a message."""
    if isinstance(given, np.ma.MaskedArray) and given.mask.any():
        raise BadInput(f"{name} is a masked array; give its mask as flags")
    if hasattr(given, "unit"):
        raise BadInput(f"{name} has a unit; give plain numbers")
    array = np.asarray(given)
    if array.dtype.kind not in kinds and array.size > 0:
        raise BadInput(f"{name} must be {words}, not {array.dtype}")
    if array.ndim == 0 or array.shape[1:] != ((columns,) if columns else ()):
        wanted = f"(samples, {columns})" if columns else "one axis"
        raise BadInput(f"{name} has the shape {array.shape}, not {wanted}")
    return array


def as_reals(name: str, given: ArrayLike, columns: int = 0) -> NDArray[Any]:
    """Returns a flat array of float32 or float64, which is the caller's own if that will do."""
    array = _checked_array(name, given, "fiu", "real numbers", columns)
    kind = np.float32 if array.dtype == np.float32 else np.float64
    return np.require(array, kind, ["C", "A"]).reshape(-1)


def as_integers(name: str, given: ArrayLike) -> NDArray[Any]:
    """Returns an array of int32 or int64, which is the caller's own if that will do."""
    array = _checked_array(name, given, "iu", "integers")
    if array.dtype.kind == "u" and array.size > 0 and array.max() > np.iinfo(np.int64).max:
        raise BadInput(f"{name} reach {array.max()}, which is out of range")
    return np.require(array, np.int32 if array.dtype == np.int32 else np.int64, ["C", "A"])


def as_flags(name: str, given: ArrayLike) -> NDArray[np.uint8]:
    """Returns one byte for each entry, which is zero where the entry is."""
    array = _checked_array(name, given, "biuf", "booleans or numbers")
    if array.dtype.kind == "f" and not np.isin(array, (0, 1)).all():
        raise BadInput(f"{name} has real numbers other than 0 and 1")
    return np.ascontiguousarray(array if array.itemsize == 1 else array != 0).view(np.uint8)


def as_bool(name: str, given: bool) -> bool:
    if given not in (True, False):
        raise BadInput(f"{name} is {given!r}, and must be True or False")
    return bool(given)


def as_count(name: str, given: int) -> int:
    if not hasattr(given, "__index__") or not 0 <= index(given) < 2**31 - 1:
        raise BadInput(f"{name} is {given!r}, and must be a whole number from 0 to 2^31 - 2")
    return index(given)


def _baseline_lengths(given: ArrayLike | None, count: int) -> NDArray[Any]:
    if given is None:
        raise BadInput("baseline_lengths is needed")
    if np.ndim(given) > 0:
        return as_integers("baseline_lengths", given).astype(np.int64, copy=False)
    length = as_integers("baseline_lengths", np.reshape(given, 1))[0]
    if length < 1:
        raise BadInput(f"baseline_lengths is {length}, and must be positive")
    return np.diff(np.append(np.arange(0, count, length, dtype=np.int64), count))


def for_engine(samples: Samples) -> dict[str, Any]:
    """Checks the fields that are given, and returns them by their names in the C++ `SampleArrays`."""
    fields: dict[str, Any] = {}
    for name in ("theta", "phi", "psi", "quaternions", "q", "u", "plate_angles", "spin_angles"):
        if (given := getattr(samples, name)) is not None:
            fields[name] = as_reals(name, given, 4 if name == "quaternions" else 0)
    if samples.pixels is not None:
        fields["pixels"] = as_integers("pixels", samples.pixels)
    if samples.flags is not None:
        fields["flags"] = as_flags("flags", samples.flags)
    if samples.sigmas is not None and np.ndim(samples.sigmas) == 0:
        fields["sigma"] = float(as_reals("sigmas", np.reshape(samples.sigmas, 1))[0])
    elif samples.sigmas is not None:
        fields["sigmas"] = as_reals("sigmas", samples.sigmas)
    counts = [len(fields[name]) // width for name, width in (("pixels", 1), ("theta", 1), ("quaternions", 4))
              if name in fields]
    if len(counts) != 1:
        raise BadInput("give either pixels, or theta and phi, or quaternions")
    for name, array in fields.items():
        if name not in ("sigma", "quaternions") and len(array) != counts[0]:
            raise BadInput(f"{name} has {len(array)} entries, and there are {counts[0]} samples")
    fields["baseline_lengths"] = _baseline_lengths(samples.baseline_lengths, counts[0])
    for name in ("mount", "to_map"):
        fields[name] = as_reals(name, getattr(samples, name)).tolist()
        if len(fields[name]) != 4:
            raise BadInput(f"{name} must be the four numbers of a quaternion")
    if samples.noise is not None:
        if not isinstance(samples.noise, Noise):
            raise BadInput(f"noise must be a ringscan.Noise, not {type(samples.noise).__name__}")
        fields["noise"] = [float(each) for each in astuple(samples.noise)]
    if samples.sample_rate_hz is not None:
        if not 0 < samples.sample_rate_hz < np.inf:
            raise BadInput(f"sample_rate_hz is {samples.sample_rate_hz}, and must be positive")
        fields["sample_time_s"] = 1 / float(samples.sample_rate_hz)
    if samples.start_s is not None:
        fields["start_s"] = float(samples.start_s)
    if np.ndim(samples.response) > 0:
        raise BadInput("response must be one number; give arrays as q and u")
    counted = {name: as_count(name, getattr(samples, name)) for name in ("detector", "ring_spins")}
    return {**fields, **counted, "response": complex(samples.response)}
