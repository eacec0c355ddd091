"""HEALPix's nested pixels and the frames of the sky. Importing healpy takes longer than drawing a report."""

import numpy as np

from .._files import Array


def _frame_axes() -> dict[str, Array]:
    obliquity = np.radians(84381.406 / 3600)
    # These are the place of the Galactic pole, and the Galactic longitude of the celestial pole.
    ascension, declination, longitude = np.radians([192.85948121, 27.12825118, 122.93191857])
    cosine, sine = np.cos(obliquity), np.sin(obliquity)
    pole = np.array([np.cos(ascension), np.sin(ascension), np.tan(declination)]) * np.cos(declination)
    ahead = np.array([np.sin(ascension), -np.cos(ascension), 0])
    centre = np.cos(longitude) * np.cross(ahead, pole) - np.sin(longitude) * ahead
    return {"equatorial": np.eye(3), "ecliptic": np.array([[1, 0, 0], [0, cosine, sine], [0, -sine, cosine]]),
            "galactic": np.array([centre, np.cross(pole, centre), pole])}


#: Each frame has its x, y and z axes as rows, in equatorial components.
FRAME_AXES = _frame_axes()


def nested_pixel(nside: int, x: Array, y: Array, z: Array) -> Array:
    """Returns the nested pixels of unit vectors."""
    turn = np.minimum(np.arctan2(y, x) * (2 / np.pi) % 4, 4 - 1e-14)  # This is the longitude in right angles.
    # Between the caps, the edges of pixels are two families of straight lines in longitude and z.
    (rising_face, rising), (falling_face, falling) = (
        np.divmod(np.floor(nside * (turn + 0.5 + slope * z)).astype(int), nside) for slope in (-0.75, 0.75))
    belt_face = np.where(rising_face == falling_face, rising_face % 4 + 4,
                         np.where(rising_face < falling_face, rising_face, falling_face + 8))
    # In a cap, they are counted from the pole along the two sides of a quadrant.
    quadrant, radius = turn.astype(int), nside * np.sqrt(3 * np.maximum(1 - np.abs(z), 0))
    east, west = (np.minimum((part * radius).astype(int), nside - 1)
                  for part in (turn - quadrant, quadrant + 1 - turn))
    zones = [z > 2 / 3, z < -2 / 3]
    face = np.select(zones, [quadrant, quadrant + 8], belt_face)
    column = np.select(zones, [nside - 1 - west, east], falling)
    row = np.select(zones, [nside - 1 - east, west], nside - 1 - rising)
    on_even_bits = np.array([int(f"{k:b}", 4) for k in range(nside)])
    return np.asarray(face * nside ** 2 + on_even_bits[column] + 2 * on_even_bits[row])
