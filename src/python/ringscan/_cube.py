"""The pixels of the COBE quadrilateralised spherical cube.

Stored maps must be readable without the engine, so this does not call it. A test holds the two together."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Each face has the unit vectors of its gnomonic coordinates a and b.
_FACE_AXES = np.array([[[0, 1, 0], [-1, 0, 0]], [[0, 1, 0], [0, 0, 1]], [[-1, 0, 0], [0, 0, 1]],
                       [[0, -1, 0], [0, 0, 1]], [[1, 0, 0], [0, 0, 1]], [[0, 1, 0], [1, 0, 0]]], float)
_FINEST = 15


def _equal_area(a: NDArray[Any], b: NDArray[Any]) -> NDArray[Any]:
    """Evaluates COBE's polynomial from gnomonic coordinates to the nearly equal-area coordinate along a."""
    star, gamma, m, omega = 1.37484847732, -0.13161671474, 0.004869491981, -0.159596235474
    a2, b2 = a * a, b * b
    c = (0.141189631152 + 0.0809701286525 * a2 - 0.281528535557 * b2 + 0.15384112876 * a2 * b2
         - 0.178251207466 * a2 * a2 + 0.106959469314 * b2 * b2)
    across = b2 * (gamma + (m - gamma) * a2 + (1 - b2) * c)
    along = a2 * (omega - (1 - a2) * (0.0759196200467 - 0.0217762490699 * a2))
    return np.asarray(a * (star + (1 - star) * a2 + (1 - a2) * (across + along)))


def cube_pixel(resolution: int, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> NDArray[np.int64]:
    """Returns the pixels that hold the directions (x, y, z), given in the map's frame and of any length."""
    if resolution not in range(1, _FINEST + 1):
        raise ValueError(f"the resolution of the cube must be from 1 to {_FINEST}, not {resolution!r}")
    vectors = np.stack(np.broadcast_arrays(x, y, z), axis=-1).astype(float)
    size = np.abs(vectors)
    largest = size.max(axis=-1)
    if not np.all(np.isfinite(largest) & (largest > 0)):
        raise ValueError("a direction must be finite and not zero")
    negative = vectors < 0
    face = np.where(size[..., 2] == largest, 5 * negative[..., 2],
                    np.where(size[..., 1] == largest, 2 + 2 * negative[..., 1], 1 + 2 * negative[..., 0]))
    a, b = (np.einsum("...i,...i", _FACE_AXES[face, k], vectors) / largest for k in (0, 1))

    levels = int(resolution) - 1
    side = 1 << levels
    pixel = face.astype(np.int64) << 2 * levels
    for odd, coordinate in enumerate((_equal_area(a, b), _equal_area(b, a))):
        index = np.clip(np.floor(side * (coordinate + 1) / 2), 0, side - 1).astype(np.int64)
        for bit in range(levels):
            pixel |= (index >> bit & 1) << 2 * bit + odd
    return np.asarray(pixel)
