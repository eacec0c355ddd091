"""The installed tree, the Debian package, and an outside project that uses the library."""

import os
import re
import shutil
import subprocess

import pytest

from program import BINARY, ENVIRONMENT, SMALL, SOURCE

BUILD = BINARY.parents[1]


def run(*words, cwd=None, environment=ENVIRONMENT):
    done = subprocess.run(
        [str(word) for word in words],
        cwd=cwd,
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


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

    bare = {"PATH": "/usr/bin:/bin", "HOME": str(work), "PYTHONDONTWRITEBYTECODE": "1"}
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


def check_example(example, build, *options):
    run("cmake", "-S", example, "-B", build, "-G", "Ninja", *options)
    run("cmake", "--build", build, "--parallel", os.cpu_count())
    errors = re.findall(r"largest error: (\S+)", run("mpirun", "-n", 3, build / "example"))
    assert len(errors) == 2 and all(float(error) < 1e-6 for error in errors)


def test_the_installed_tree(prefix, tmp_path):
    check_stands_alone(prefix, tmp_path)
    (library,) = prefix.rglob("libringscan.so")
    symbols = run("nm", "--dynamic", "--defined-only", "--demangle", library).splitlines()
    assert not [line for line in symbols if not re.search("ringscan::(Destriper::|Error)| RINGSCAN_1", line)]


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


def test_find_package(prefix, tmp_path):
    check_example(prefix / "share/doc/ringscan/example", tmp_path, f"-DCMAKE_PREFIX_PATH={prefix}")


def test_fetch_content(tmp_path):
    repository = tmp_path / "repository"
    for folder in ("include", "src", "tools/cmake"):
        shutil.copytree(SOURCE / folder, repository / folder)
    shutil.copy(SOURCE / "CMakeLists.txt", repository)
    git = ("git", "-C", repository, "-c", "user.name=test", "-c", "user.email=test@localhost")
    run(*git, "init", "--initial-branch=main")
    run(*git, "add", ".")
    run(*git, "commit", "--no-gpg-sign", "--message=Snapshot")
    # A build type with no flags compiles fastest.
    check_example(
        SOURCE / "docs/example",
        tmp_path / "build",
        f"-DRINGSCAN_GIT_URL={repository.as_uri()}",
        "-DCMAKE_BUILD_TYPE=None",
    )
    layers = {path.stem.removeprefix("libringscan_") for path in tmp_path.rglob("libringscan_*.a")}
    assert layers == {"core", "sky", "noise", "parallel", "timeline", "mapping", "api"}


def test_the_manual_shows_the_example_as_it_is():
    blocks = re.findall(r"```(?:cpp|cmake)\n(.*?)```", (SOURCE / "docs/library.md").read_text(), re.DOTALL)
    example = " ".join(" ".join(path.read_text().split()) for path in (SOURCE / "docs/example").glob("*.*"))
    assert blocks and all(" ".join(block.split()) in example for block in blocks)
