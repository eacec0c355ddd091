"""The package's imports, how it finds its engine, and what it still does without one."""

import ast
import graphlib
import shutil
import subprocess
import sys
from importlib.util import resolve_name

import pytest

from package import BUILT_PACKAGE, PACKAGE, needs_engine
from program import BINARY, SMALL, SOURCE

FIXTURES = SOURCE / "tests/fixtures"
USE_THE_ENGINE = "from ringscan._calls import engine; print(engine().list_text(['2']))"


def imports_in(folder):
    """Returns the modules of a package that each of its modules imports, within functions too."""
    paths = {".".join(path.relative_to(folder.parent).with_suffix("").parts).removesuffix(".__init__"): path
             for path in folder.rglob("*.py")}
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                parent = name if path.stem == "__init__" else name.rpartition(".")[0]
                source = resolve_name("." * node.level + (node.module or ""), parent)
                members = (f"{source}.{alias.name}" for alias in node.names)
                graph[name] |= {member if member in paths else source for member in members}
    return {name: used & paths.keys() for name, used in graph.items()}


def by_folder(graph):
    """Takes the modules of each subpackage as one."""
    def folder(name):
        return ".".join(name.split(".")[:2])

    merged = {}
    for name, used in graph.items():
        merged.setdefault(folder(name), set()).update(set(map(folder, used)) - {folder(name)})
    return merged


@pytest.mark.quick
def test_no_imports_form_a_cycle():
    for folder in (PACKAGE / "ringscan", SOURCE / "tools/peers"):
        graph = imports_in(folder)
        assert any(graph.values())
        for each in (graph, by_folder(graph)):
            graphlib.TopologicalSorter(each).prepare()


def test_a_cycle_through_a_function_would_be_found(tmp_path):
    (tmp_path / "p/q").mkdir(parents=True)
    (tmp_path / "p/a.py").write_text("def f():\n    from .q import b")
    (tmp_path / "p/q/b.py").write_text("from ..a import f")
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(imports_in(tmp_path / "p")).prepare()


class Checkout:
    """A copy of the package and its launcher, with no build, and no ringscan on PATH."""

    def __init__(self, folder):
        self.folder = folder
        shutil.copytree(PACKAGE, folder / "src/python")
        for name in ("tools", "bin"):
            (folder / name).mkdir()
        self.launcher = shutil.copy(SOURCE / "tools/ringscan-report", folder / "tools")
        for name in ("dirname", "readlink"):
            (folder / "bin" / name).symlink_to(shutil.which(name))
        self.environment = {"PATH": str(folder / "bin"), "PYTHONPATH": str(folder / "src/python"),
                            "RINGSCAN_PYTHON": sys.executable, "HOME": str(folder.home())}

    def __call__(self, *words, status=0):
        done = subprocess.run(list(map(str, words)), env=self.environment, cwd=self.folder, text=True,
                              capture_output=True, timeout=240)
        assert done.returncode == status, done.stderr
        return done

    def python(self, code, status=0):
        return self(sys.executable, "-c", code, status=status)

    def report(self, folder):
        """Returns the page, the names of its pictures and the warnings."""
        warnings = self(self.launcher, folder).stderr
        pictures = {path.stem.removeprefix("report-") for path in folder.glob("report-*.png")}
        return (folder / "report.html").read_text(encoding="utf-8"), pictures, warnings


@pytest.fixture
def checkout(tmp_path):
    return Checkout(tmp_path / "checkout")


@needs_engine
@pytest.mark.quick
@pytest.mark.parametrize("where", ["build", "PATH"])
def test_a_checkout_finds_the_engine_of_a_build(checkout, where):
    missing = checkout.python(USE_THE_ENGINE, status=1).stderr.partition("EngineMissing: ")[2]
    assert "build/python" in missing and "pip install" in missing
    if where == "build":
        (checkout.folder / "build").mkdir()
        (checkout.folder / "build/python").symlink_to(BUILT_PACKAGE)
    else:
        (checkout.folder / "bin/ringscan").symlink_to(BINARY)
    assert checkout.python(USE_THE_ENGINE).stdout == "2\n"


def test_an_engine_of_another_version_is_refused(checkout):
    (checkout.folder / "build/python/ringscan").mkdir(parents=True)
    (checkout.folder / "build/python/ringscan/_engine.py").write_text("")
    assert "is of another version" in checkout.python(USE_THE_ENGINE, status=1).stderr


def test_a_run_is_read_and_reported_without_the_engine(checkout, tmp_path):
    run = shutil.copytree(FIXTURES / "format1", tmp_path / "old", ignore=shutil.ignore_patterns("mc.h5"))
    page, pictures, warnings = checkout.report(run)
    assert pictures == {"before-after", "stripes", "sky", "coverage", "depth", "baselines", "null-tests"}
    assert "The spread of crossing angles is left out" in page and "tools/install-packages" in page
    assert warnings.count("ringscan-report: warning: Parts of the report are left out") == 1


def test_an_unfinished_mc_on_the_cube_opens_without_the_engine(checkout, ringscan, tmp_path):
    job = {key: value for key, value in SMALL.items() if key != "map.nside"}
    mc = ringscan("mc", job, {"map.grid": "cube", "map.resolution": 3, "mc.count": 2})
    (tmp_path / "stopped").mkdir()
    shutil.copy(mc.folder / "checkpoint.h5", tmp_path / "stopped")
    page, pictures, _ = checkout.report(tmp_path / "stopped")
    assert "distributions" in pictures and "is left out" in page
    code = (f"import ringscan; out = ringscan.open({str(tmp_path / 'stopped')!r}); "
            "print(len(out.mc['chi2_total']), 'More would be shown' in out._repr_html_()); "
            "out.mc['residual_mean']")
    done = checkout.python(code, status=1)
    assert done.stdout == "2 True\n" and "EngineMissing" in done.stderr


@needs_engine
def test_a_stored_folder_is_reported_whole_from_within_a_job(checkout, tmp_path):
    """The launcher passes over a Python that cannot load the engine, and the report joins no MPI job."""
    (checkout.folder / "bin/ringscan").symlink_to(BINARY)
    (checkout.folder / "bin/python3").write_text("#!/bin/sh\nexit 3\n")
    (checkout.folder / "bin/python3").chmod(0o755)
    (checkout.folder / "bin/python").symlink_to(sys.executable)
    del checkout.environment["RINGSCAN_PYTHON"]
    checkout.environment |= {f"SLURM_{name}": "1" for name in ("JOBID", "STEP_ID", "STEPID", "NODELIST")}
    unfinished = shutil.copytree(FIXTURES / "release1.1/plain", tmp_path / "old")
    page, pictures, warnings = checkout.report(unfinished)
    assert {"residuals", "geometry", "crossing-angles", "spectra"} <= pictures
    assert "is left out" not in page and "warning" not in warnings
