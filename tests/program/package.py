"""The checkout's Python package."""

import sys
from importlib import import_module

from program import SOURCE

PACKAGE = SOURCE / "src/python"
sys.path.insert(0, str(PACKAGE))
ringscan = import_module("ringscan")
