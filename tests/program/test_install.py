"""The installed tree, the Debian package, pip's installs, and an outside project that uses the library."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from program import BINARY, ENVIRONMENT, SMALL, SOURCE

BUILD = BINARY.parents[1]
second_build = pytest.mark.skipif(
    not os.environ.get("RINGSCAN_TEST_PIP"), reason="a second build; set RINGSCAN_TEST_PIP=1"
)

USE_THE_ENGINE = f"""
import ringscan
print(ringscan.__file__)
print(ringscan.Simulation(settings={SMALL}).realisation(0)["destriped"].shape)
print(ringscan.Destriper([0, 1, 1, 2], [2, 2], nside=1).destripe([1.0, 2.0, 3.0, 4.0])["hits"].sum())
"""


def run(*words, cwd=None, environment=ENVIRONMENT, status=0, timeout=600):
    done = subprocess.run(
        [str(word) for word in words],
        cwd=cwd,
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr if status else done.stdout


def bare_environment(home):
    return {"PATH": "/usr/bin:/bin", "HOME": str(home), "PYTHONDONTWRITEBYTECODE": "1"}


def check_engine(python, place, work, **variables):
    printed = run(python, "-c", USE_THE_ENGINE, cwd=work, environment={**bare_environment(work), **variables})
    file, shape, hits = printed.splitlines()
    assert file.startswith(str(place)) and (shape, hits) == ("(1, 3072)", "4")
    package = Path(file).parent
    assert (package / "py.typed").is_file() and (package / "_engine.pyi").is_file()
    (module,) = package.glob("_engine.*.so")
    assert f"{BUILD}/" not in run("ldd", module)


def snapshot(repository):
    """The URL of a repository with the sources as they are now."""
    for folder in ("include", "src", "tools/cmake"):
        shutil.copytree(SOURCE / folder, repository / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("CMakeLists.txt", "pyproject.toml"):
        shutil.copy(SOURCE / file, repository)
    git = ("git", "-C", repository, "-c", "user.name=test", "-c", "user.email=test@localhost")
    run(*git, "init", "--initial-branch=main")
    run(*git, "add", ".")
    run(*git, "commit", "--no-gpg-sign", "--message=Snapshot")
    return repository.as_uri()


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    """Installed, and then moved."""
    folder = tmp_path_factory.mktemp("installed")
    run("cmake", "--install", BUILD, "--prefix", folder / "first")
    return (folder / "first").rename(folder / "my tools")


def check_stands_alone(prefix, work):
    """It refers to nothing in the checkout, and runs an example job and its report from elsewhere."""
    for path in prefix.rglob("*"):
        assert prefix in path.resolve().parents
        if path.is_file():
            named = re.findall(re.escape(os.fsencode(SOURCE)) + rb"/[^\0\n]*", path.read_bytes())
            # PETSc's macros keep the names of source files, for messages alone.
            assert all(name.endswith(b".cpp") for name in named), path
    assert (prefix / "share/doc/ringscan/library.md").is_file()
    assert "usage" in run(prefix / "share/ringscan/jobs/submit", "--help")

    bare = bare_environment(work)
    flags = [word for key, value in SMALL.items() if key.startswith("scan.") for word in (f"--{key}", value)]
    table = run(
        prefix / "bin/ringscan",
        "run",
        prefix / "share/ringscan/jobs/paper/table1.ini",
        *flags,
        "--map.resolution",
        5,
        "--sky.lmax",
        32,
        "--output.dir",
        "out",
        cwd=work,
        environment=bare,
    )
    assert "chi2" in table
    run(prefix / "bin/ringscan-report", "out", cwd=work, environment=bare)
    assert "<img" in (work / "out/report.html").read_text()
    assert "--launcher" in run(prefix / "share/ringscan/tools/scaling", "--help", cwd=work, environment=bare)
    check_engine(sys.executable, prefix, work, PYTHONPATH=str(prefix / "share/ringscan/python"))


def check_example(example, build, *options):
    run("cmake", "-S", example, "-B", build, "-G", "Ninja", *options)
    run("cmake", "--build", build, "--parallel", os.cpu_count())
    errors = re.findall(r"largest error: (\S+)", run("mpirun", "-n", 3, build / "example"))
    assert len(errors) == 2 and all(float(error) < 1e-6 for error in errors)


def test_the_installed_tree(prefix, tmp_path):
    check_stands_alone(prefix, tmp_path)
    (library,) = prefix.rglob("libringscan.so")
    symbols = run("nm", "--dynamic", "--defined-only", "--demangle", library).splitlines()
    public = "Destriper::|Mapper::|Simulation::|Error|BadInput|Stopped|take_warnings|show_progress|stop_when"
    assert not [line for line in symbols if not re.search(f"ringscan::({public})| RINGSCAN_1", line)]


@pytest.mark.skipif(not shutil.which("dpkg-shlibdeps"), reason="a Debian package needs dpkg-dev")
def test_the_debian_package(tmp_path):
    run("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", tmp_path)
    (package,) = tmp_path.glob("ringscan_*.deb")
    depends = {entry.split()[0] for entry in run("dpkg-deb", "--field", package, "Depends").split(",")}
    for start in ("libpetsc", "libhdf5-openmpi", "libopenmpi", "libhealpix", "openmpi-bin", "python3-healpy"):
        assert any(name.startswith(start) for name in depends), depends
    assert not any(name.endswith("-dev") for name in depends)
    run("dpkg-deb", "--extract", package, tmp_path / "root")
    check_stands_alone(tmp_path / "root/usr", tmp_path)

    version = run("/usr/bin/python3", "-c", "import sys; print(sys.version_info.minor)")
    for bound in (f"python3 (>= 3.{int(version)})", f"python3 (<< 3.{int(version) + 1})"):
        assert bound in run("dpkg-deb", "--field", package, "Depends")
    site = "usr/lib/python3/dist-packages"
    assert f"/{site}" in run("/usr/bin/python3", "-c", "import sys; print(*sys.path)").split()
    check_engine("/usr/bin/python3", tmp_path / "root", tmp_path, PYTHONPATH=str(tmp_path / "root" / site))


@pytest.fixture(scope="module")
def pip(tmp_path_factory):
    """Installs in an environment with the system's packages. Only the build tools are fetched."""
    folder = tmp_path_factory.mktemp("pip")
    python = folder / "bin/python"
    run(sys.executable, "-m", "venv", "--system-site-packages", "--without-pip", folder)
    tools = json.loads(re.search(r"^requires = (.*)", (SOURCE / "pyproject.toml").read_text(), re.M)[1])
    try:
        run(python, "-m", "pip", "download", "--retries=0", "--timeout=20", "-d", folder / "wheels", *tools)
    except AssertionError:
        pytest.skip("pip cannot fetch scikit-build-core, and Debian 12 has no package of it")

    def install(source, status=0, **variables):
        # Debian's h5py does not show itself to pip.
        words = ("install", "--no-deps", "--no-index", "--no-cache-dir", "-f", folder / "wheels", source)
        environment = {**bare_environment(folder), **variables}
        return run(python, "-m", "pip", *words, environment=environment, status=status, timeout=3600)

    install.folder, install.python = folder, python
    install.tag = lambda: re.search("Tag: (.*)", next(folder.rglob("ringscan-*/WHEEL")).read_text())[1]
    return install


@pytest.mark.parametrize(
    "variables, cause",
    [({"PKG_CONFIG_LIBDIR": "/absent"}, "libpetsc-real-dev"), ({"RINGSCAN_SKIP_ENGINE": "1"}, "is not in")],
)
def test_pip_installs_the_rest_without_the_engine(pip, ringscan, tmp_path, variables, cause):
    pip(SOURCE, **variables)
    assert pip.tag() == "py3-none-any"
    bare = {"cwd": tmp_path, "environment": bare_environment(tmp_path)}
    message = run(pip.python, "-c", USE_THE_ENGINE, status=1, **bare).partition("EngineMissing: ")[2]
    assert cause in message and "tools/install-packages build" in message
    if "RINGSCAN_SKIP_ENGINE" not in variables:
        folder = ringscan("run", SMALL).folder
        run(pip.folder / "bin/ringscan-report", folder, **bare)
        assert "<img" in (folder / "report.html").read_text()


def test_pip_fails_where_the_engine_is_required(pip):
    assert "PETSc" in pip(SOURCE, status=1, PKG_CONFIG_LIBDIR="/absent", RINGSCAN_REQUIRE_ENGINE="1")


@second_build
def test_pip_builds_the_engine(pip, tmp_path):
    run(pip.python, "-m", "pip", "uninstall", "--yes", "ringscan")
    pip(f"git+{snapshot(tmp_path / 'repository')}")
    shutil.rmtree(tmp_path / "repository")
    check_engine(pip.python, pip.folder, tmp_path)
    assert re.fullmatch(r"cp3\d+-cp3\d+-linux_\w+", pip.tag())


def test_find_package(prefix, tmp_path):
    check_example(prefix / "share/doc/ringscan/example", tmp_path, f"-DCMAKE_PREFIX_PATH={prefix}")


def fetching(tmp_path):
    """Options for the example to fetch ringscan. A build type with no flags compiles fastest."""
    return f"-DRINGSCAN_GIT_URL={snapshot(tmp_path / 'repository')}", "-DCMAKE_BUILD_TYPE=None"


def test_fetch_content_gives_the_library_and_no_tests_or_python(tmp_path):
    build = tmp_path / "build"
    run("cmake", "-S", SOURCE / "docs/example", "-B", build, "-G", "Ninja", *fetching(tmp_path))
    run("ninja", "-C", build, "CMakeFiles/example.dir/example.cpp.o")
    assert "libringscan.so" in run("ninja", "-C", build, "-t", "commands", "example").splitlines()[-1]
    targets = run("ninja", "-C", build, "-t", "targets", "all")
    assert "ringscan_engine" not in targets and "solve_test" not in targets


@second_build
def test_fetch_content_builds_the_example(tmp_path):
    check_example(SOURCE / "docs/example", tmp_path / "build", *fetching(tmp_path))


@pytest.mark.quick
def test_the_manual_shows_the_example_as_it_is():
    blocks = re.findall(r"```(?:cpp|cmake)\n(.*?)```", (SOURCE / "docs/library.md").read_text(), re.DOTALL)
    example = " ".join(" ".join(path.read_text().split()) for path in (SOURCE / "docs/example").glob("*.*"))
    assert blocks and all(" ".join(block.split()) in example for block in blocks)
