"""Which HDF5 CMake takes, among made-up installations, and what it says of a need that is missing."""

import os
import subprocess

import pytest

from program import SOURCE

OPEN_MPI, MPICH = b"\0MPI_Comm_dup\0ompi_mpi_comm_null\0", b"\0MPI_Comm_dup\0libmpich.so.12\0"

# The real search, without the seconds that the other libraries take.
PROJECT = f"""
cmake_minimum_required(VERSION 3.22)
project(search CXX)
find_package(PkgConfig REQUIRED)
set(MPI_CXX_SKIP_MPICXX ON)
find_package(MPI REQUIRED)
include("{SOURCE}/tools/cmake/SameMpi.cmake")
include("{SOURCE}/tools/cmake/ParallelHdf5.cmake")
get_target_property(libraries ringscan_hdf5 INTERFACE_LINK_LIBRARIES)
message("takes ${{RINGSCAN_HDF5_INCLUDE_DIR}} and ${{libraries}}")
"""


def install(prefix, parallel=True, mpi=OPEN_MPI, library="libhdf5.so"):
    for folder in ("include", "lib", "bin", "descriptions"):
        (prefix / folder).mkdir(parents=True)
    (prefix / "include/hdf5.h").touch()
    (prefix / "include/H5pubconf.h").write_text(
        "#define H5_HAVE_PARALLEL 1\n" if parallel else "/* #undef H5_HAVE_PARALLEL */\n"
    )
    (prefix / "lib" / library).write_bytes(mpi)
    (prefix / "descriptions/hdf5.pc").write_text(
        f"Name: h\nDescription: h\nVersion: 1.14\nCflags: -I{prefix}/include\nLibs: -L{prefix}/lib -lhdf5\n"
    )
    (prefix / "bin/h5pcc").write_text("#!/bin/sh\n")
    (prefix / "bin/h5pcc").chmod(0o755)
    return prefix


@pytest.fixture(scope="module")
def configure(tmp_path_factory):
    folder = tmp_path_factory.mktemp("search")
    (folder / "CMakeLists.txt").write_text(PROJECT)

    def printed(afresh=True, status=0, **variables):
        done = subprocess.run(
            ["cmake", "-S", folder, "-B", folder / "build", *["-URINGSCAN_HDF5_*"] * afresh],
            env={"PATH": os.environ["PATH"], **{name: str(value) for name, value in variables.items()}},
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == status, done.stderr
        return " ".join(done.stderr.split())

    return printed


@pytest.mark.parametrize(
    "variable, form",
    [
        ("HDF5_ROOT", "{}"),
        ("CMAKE_PREFIX_PATH", "{}"),
        ("PKG_CONFIG_PATH", "{}/descriptions"),
        ("PATH", "{}/bin"),
    ],
)
def test_the_first_on_a_path_is_taken_and_kept(configure, tmp_path, variable, form):
    first, second = install(tmp_path / "first"), install(tmp_path / "second")
    places = [form.format(prefix) for prefix in (tmp_path / "absent", first, second)]
    path = ":".join(places + [os.environ["PATH"]] * (variable == "PATH"))
    expected = f"takes {first}/include and {first}/lib/libhdf5.so"
    assert expected in configure(**{variable: path})
    assert expected in configure(afresh=False)


def test_debians_own_is_the_parallel_one(configure):
    assert "takes /usr/include/hdf5/openmpi and" in configure()
    assert "takes /usr/include/hdf5/openmpi and" in configure(CMAKE_PREFIX_PATH="/usr")


def test_a_static_library_brings_what_it_needs(configure, tmp_path):
    install(tmp_path, library="libhdf5.a")
    (tmp_path / "lib/libhdf5.settings").write_text("   AM_LDFLAGS: -L/opt/sz\n Extra libraries: -lsz -lz\n")
    assert "libhdf5.a;-L/opt/sz;-lsz;-lz" in configure(HDF5_ROOT=tmp_path)


@pytest.mark.parametrize(
    "fault, cause", [({"parallel": False}, "is serial"), ({"mpi": MPICH}, "another MPI")]
)
def test_an_unfit_one_is_refused_and_not_kept(configure, tmp_path, fault, cause):
    message = configure(status=1, CMAKE_PREFIX_PATH=install(tmp_path, **fault))
    assert cause in message and str(tmp_path) in message and "HDF5_ROOT" in message
    assert "takes /usr/" in configure(afresh=False)


def test_a_root_without_hdf5_is_refused(configure, tmp_path):
    assert f"HDF5_ROOT is {tmp_path}" in configure(status=1, HDF5_ROOT=tmp_path)


def configure_ringscan(folder, *options, **variables):
    return subprocess.run(
        ["cmake", "-S", SOURCE, "-B", folder, "-DRINGSCAN_BUILD_TESTS=OFF", *options],
        env={"PATH": os.environ["PATH"], **variables},
        capture_output=True,
        text=True,
        timeout=300,
    )


@pytest.mark.parametrize(
    "options, variables, causes",
    [
        ([], {"CXX": "/absent/c++"}, ["compilers"]),
        ([], {"CXX": "false"}, ["compilers"]),
        (["-DCMAKE_DISABLE_FIND_PACKAGE_MPI=ON"], {"PKG_CONFIG_LIBDIR": "/absent"}, ["MPI (", "PETSc"]),
        (["-DHDF5_ROOT=/absent"], {}, ["HDF5_ROOT is /absent"]),
        (["-DSKBUILD=2", "-DCMAKE_DISABLE_FIND_PACKAGE_pybind11=ON"], {}, ["pybind11-dev"]),
    ],
)
def test_pips_second_try_records_what_was_missing(tmp_path, options, variables, causes):
    done = configure_ringscan(tmp_path, "-DRINGSCAN_ENGINE_FAILED=ON", *options, **variables)
    assert done.returncode == 0, done.stderr
    (reason,) = (tmp_path / "_no_engine.txt").read_text().splitlines()
    assert all(cause in reason for cause in causes), reason


@pytest.mark.parametrize("package, cause", [("pybind11", "pybind11-dev"), ("Python", "python3-dev")])
def test_the_program_needs_nothing_of_python(tmp_path, package, cause):
    done = configure_ringscan(tmp_path, f"-DCMAKE_DISABLE_FIND_PACKAGE_{package}=ON")
    assert done.returncode == 0 and cause in done.stderr, done.stderr
    assert cause in (tmp_path / "python/ringscan/_no_engine.txt").read_text()
