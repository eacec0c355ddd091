"""The pixels of the COBE quadrilateralised spherical cube, as the engine numbers them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._calls import engine

_FINEST_RESOLUTION = 15


def cube_pixel(resolution: int, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> NDArray[np.int64]:
    """Returns the pixels that hold the directions (x, y, z), given in the map's frame and of any length."""
    if resolution not in range(1, _FINEST_RESOLUTION + 1):
        raise ValueError(f"the resolution of the cube must be from 1 to {_FINEST_RESOLUTION}, "
                         f"not {resolution!r}")
    vectors = np.stack(np.broadcast_arrays(x, y, z), axis=-1).astype(float, copy=False)
    if not (np.isfinite(vectors).all() and vectors.any(axis=-1).all()):
        raise ValueError("a direction must be finite and not zero")
    pixels = engine().cube_pixels(int(resolution), vectors.ravel())
    return np.asarray(pixels, np.int64).reshape(vectors.shape[:-1])
