"""The build's check of the layers, on a made-up source tree."""

import subprocess

import pytest

from program import SOURCE

RULES = """
set(layers core sky_maps mapping)
set(sky_maps_uses core)
set(mapping_uses core)
set(mapping_parts pixels linear_solvers)
set(outside python)
"""


def check(folder, files):
    (folder / "rules.cmake").write_text(RULES)
    for name, include in files.items():
        path = folder / "src" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"#include <vector>\n#include {include}\n")
    script = SOURCE / "tools/cmake/CheckLayers.cmake"
    return subprocess.run(
        ["cmake", f"-DSOURCE={folder}/src", f"-DRULES={folder}/rules.cmake", "-P", script],
        capture_output=True,
        text=True,
    )


@pytest.mark.quick
def test_includes_that_follow_the_order_pass(tmp_path):
    files = {
        "core/a.hpp": "<fmt/format.h>",
        "sky_maps/a.cpp": '"core/a.hpp"',
        "mapping/a.cpp": '"mapping/linear_solvers/a.hpp"',
        "mapping/pixels/a.hpp": '"core/a.hpp"',
        "mapping/linear_solvers/a.hpp": '"mapping/pixels/a.hpp"',
        "python/a.cpp": '"mapping/pixels/a.hpp"',
    }
    result = check(tmp_path, files)
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.quick
@pytest.mark.parametrize(
    "file, include, message",
    [
        ("core/a.cpp", '"mapping/a.hpp"', "the layer 'core' may not use 'mapping'"),
        ("core/a.hpp", "<mapping/pixels/a.hpp>", "the layer 'core' may not use 'mapping'"),
        ("core/a.cpp", '"sky_maps/a.hpp"', "the layer 'core' may not use 'sky_maps'"),
        ("sky_maps/a.cpp", '"mapping/a.hpp"', "the layer 'sky_maps' may not use 'mapping'"),
        ("mapping/pixels/a.cpp", '"sky_maps/a.hpp"', "the layer 'mapping' may not use 'sky_maps'"),
        (
            "mapping/pixels/a.cpp",
            '"mapping/linear_solvers/a.hpp"',
            "the part 'pixels' may not use 'linear_solvers'",
        ),
        ("mapping/pixels/a.cpp", '"../../sky_maps/a.hpp"', "an include must start from src"),
        ("core/a.cpp", '"a.hpp"', "an include must start from src"),
        ("extras/a.cpp", '"core/a.hpp"', "its folder is not declared"),
        ("mapping/extras/a.hpp", '"core/a.hpp"', "its folder is not declared"),
        ("a.cpp", '"core/a.hpp"', "its folder is not declared"),
    ],
)
def test_a_breach_is_refused_and_named(tmp_path, file, include, message):
    result = check(tmp_path, {file: include})
    assert result.returncode != 0
    assert f"{file}: {message}" in " ".join(result.stderr.split())
