"""Opens the output folders of ringscan as numpy arrays. Only the names below are public."""

from ._cube import cube_pixel
from ._files import FolderError
from ._output import Output
from ._output import open_folder as open

__all__ = ["FolderError", "Output", "cube_pixel", "open"]
