"""Where a scan points, by the engine's laws."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ._calls import engine
from ._files import Array


class Scan:
    """The scan that resolved settings describe. A tabulated law also needs its axes, in shape (rings, 3)."""

    def __init__(self, settings: Mapping[str, object], tabulated_axes: ArrayLike = ()) -> None:
        # A key that is still "auto" once it is resolved belongs to another kind of scan.
        keys = {key: str(value) for key, value in settings.items()
                if key.startswith("scan.") and value != "auto"}
        self._engine = engine().Scan(keys, np.asarray(tabulated_axes, float).ravel())
        #: Each detector has this many samples.
        self.sample_count: int = self._engine.sample_count()

    def follow(self, beam_deg: Sequence[float], starts: ArrayLike, step: float, count: int,
               frame: str = "ecliptic") -> Array:
        """Returns the unit vectors of a beam and of its polariser, without any plate: shape (2, 3, instants).

        `beam_deg` is the beam's theta, phi and polarisation. A run of `count` instants, `step` apart, begins
        at each of `starts`, and ends early if the mission does. Instants are counted in samples, from 0.
        """
        starts = np.ravel(starts).tolist()
        return np.asarray(self._engine.follow(beam_deg, starts, step, count, frame))
