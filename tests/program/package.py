"""The checkout's Python package, with the engine that was built beside the program under test."""

import sys
from importlib import import_module

import pytest

from program import BINARY, SOURCE

PACKAGE = SOURCE / "src/python"
BUILT_PACKAGE = BINARY.parents[1] / "python"
needs_engine = pytest.mark.skipif(not any(BUILT_PACKAGE.glob("ringscan/_engine*.so")),
                                  reason="the engine is not built")

sys.path.insert(0, str(PACKAGE))
ringscan = import_module("ringscan")
ringscan.__path__.append(str(BUILT_PACKAGE / "ringscan"))
