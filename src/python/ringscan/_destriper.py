"""Maps of a caller's own arrays."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, cast

from numpy.typing import ArrayLike

from ._calls import BadInput, agreed_name, engine, fortran_handle, public_call, together
from ._result import Result
from ._samples import Samples, as_bool, as_count, as_flags, as_reals, for_engine


def _choice(name: str, given: str, choices: Sequence[str]) -> int:
    """Returns the place of the given word among the choices, in any letter case."""
    if not isinstance(given, str) or given.lower() not in map(str.lower, choices):
        raise BadInput(f"{name} is {given!r}, and must be one of {', '.join(choices)}")
    return [each.lower() for each in choices].index(given.lower())


def _template_options(templates: str | Iterable[str] | None, harmonics: int | None) -> dict[str, Any]:
    rotors = [templates] if isinstance(templates, str) else templates or ()
    chosen = {_choice("templates", each, ("spin", "plate")) for each in rotors}
    if harmonics is not None and not chosen:
        raise BadInput("harmonics has no effect without templates")
    return {"spin_templates": 0 in chosen, "plate_templates": 1 in chosen,
            "harmonics": as_count("harmonics", 8 if harmonics is None else harmonics)}


class Destriper:
    """Holds all that depends on a scan alone, and turns its streams into maps.

    `pixels`, `baseline_lengths` and any further keywords are those of `Samples`. For several detectors or
    stretches of time, `pixels` is a list of `Samples` instead.

    nside, resolution: give the first for a HEALPix map, or the second for the COBE cube.
    stokes: "IQU" by default where `q`, `psi` or `quaternions` are given, else "I".
    ordering: the numbering of the pixels, the mask and the maps.
    method: plain offsets, or the minimum-variance map. The latter and `prior` need `noise` and
        `sample_rate_hz`.
    prior: by default on under "optimal", and where `noise` is given and the map gains by it.
    mask: a map of any level. Where it is zero, samples are mapped but do not help to fit the noise.
    templates: "spin", "plate" or both. The first `harmonics`, or 8, are fitted out of each detector.
    solver, tolerance, max_iterations, max_condition: these mean what the settings of those names do.
    must_converge: if false, the last iterate serves, and the summary has the residual that is left.
    comm: an mpi4py communicator, whose ranks each give their own samples, or none, and the same options.
        All calls are then collective.
    progress: whether long stages report on standard error.
    """

    def __init__(self, pixels: ArrayLike | Sequence[Samples] | Samples | None = None,
                 baseline_lengths: ArrayLike | None = None, nside: int | None = None, *,
                 resolution: int | None = None, stokes: Literal["I", "IQU"] | None = None,
                 ordering: Literal["nested", "ring"] = "nested",
                 method: Literal["baselines", "optimal"] = "baselines", prior: bool | None = None,
                 mask: ArrayLike | None = None, templates: str | Iterable[str] | None = None,
                 harmonics: int | None = None,
                 solver: Literal["matrix-free", "assembled", "direct"] = "matrix-free",
                 tolerance: float = 1e-8, max_iterations: int = 2000, max_condition: float = 100.0,
                 must_converge: bool = True, comm: Any = None, progress: bool = True, **samples: Any) -> None:
        handle = fortran_handle(comm)
        self._comm, self._progress = comm, bool(progress)
        self._listed = isinstance(pixels, (list, tuple)) and (
            any(isinstance(each, Samples) for each in pixels) or not pixels and baseline_lengths is None)
        with public_call(self._comm, self._progress):
            with together(comm, "Destriper"):
                fields = [for_engine(each) for each in self._stretches(pixels, baseline_lengths, samples)]
                if (nside is None) == (resolution is None):
                    raise BadInput("give either nside or resolution")
                level_name, level = ("nside", nside) if resolution is None else ("resolution", resolution)
                options = {
                    "cube": resolution is not None, "level": as_count(level_name, cast(int, level)),
                    "polarised": any(each.keys() & {"q", "u", "psi", "quaternions"} for each in fields)
                    if stokes is None else _choice("stokes", stokes, ("I", "IQU")) == 1,
                    "ring_ordering": _choice("ordering", ordering, ("nested", "ring")) == 1,
                    "optimal": _choice("method", method, ("baselines", "optimal")) == 1,
                    "prior": None if prior is None else as_bool("prior", prior),
                    **_template_options(templates, harmonics),
                    "must_converge": as_bool("must_converge", must_converge),
                    "solver": _choice("solver", solver, ("matrix-free", "assembled", "direct")),
                    "tolerance": float(tolerance), "max_condition": float(max_condition),
                    "max_iterations": as_count("max_iterations", max_iterations)}
                kept = None if mask is None else as_flags("mask", mask)
                if kept is not None and len(kept) == 0:
                    raise BadInput("mask is empty")
            # A rank without samples cannot tell from them whether the map is polarised.
            if comm is not None and any(comm.allgather(options["polarised"])) and stokes is None:
                options["polarised"] = True
            self._name = agreed_name("Destriper", comm)
            self._mapper = engine().Mapper(handle, fields, kept, options)
        self._attrs = {"grid": "cube" if options["cube"] else "healpix", level_name: options["level"],
                       "ordering": ordering.lower()}

    def _stretches(self, pixels: Any, baseline_lengths: ArrayLike | None,
                   samples: dict[str, Any]) -> list[Samples]:
        """Returns the samples as a list, in whichever of the three ways they were given."""
        if not (self._listed or isinstance(pixels, Samples)):
            return [Samples(pixels, baseline_lengths, **samples)]
        stretches = list(pixels) if self._listed else [pixels]
        if samples or baseline_lengths is not None:
            raise BadInput(f"{next(iter(samples), 'baseline_lengths')} belongs in the Samples")
        if not all(isinstance(each, Samples) for each in stretches):
            raise BadInput("a list of Samples must hold nothing else")
        return stretches

    def destripe(self, values: ArrayLike | Sequence[ArrayLike]) -> Result:
        """Maps one value for each sample; with a list of `Samples`, one array for each of them.

        The result has "destriped", "total", "hits", "sensitivity", "inverse_covariance" and this rank's
        "baselines"; for IQU also "covariance" and "condition"; and "templates/spin" or "templates/plate".
        Maps are in the values' unit, and NaN where a pixel is unobserved or left out.
        """
        with public_call(self._comm, self._progress):
            with together(self._comm, f"destripe of {self._name}"):
                given = cast(Any, values if self._listed else [values])
                arrays = [as_reals("values", each) for each in given]
            datasets, summary = self._mapper.destripe(arrays)
            return Result(datasets, summary, self._attrs)
