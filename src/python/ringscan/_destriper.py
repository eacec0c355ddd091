"""Maps of a caller's own arrays."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, cast

from numpy.typing import ArrayLike

from ._calls import BadInput, agreed_name, engine, engine_call, handle_of, together, truth
from ._result import Result
from ._samples import Samples, for_engine, reals, small_count, truths


def _choice(name: str, given: str, choices: Sequence[str]) -> int:
    if not isinstance(given, str) or given.lower() not in map(str.lower, choices):
        raise BadInput(f"{name} is {given!r}, and must be one of {', '.join(choices)}")
    return [each.lower() for each in choices].index(given.lower())


class Destriper:
    """Holds all that depends on a scan alone, and turns its streams into maps.

    `pixels`, `baseline_lengths` and any further keywords are those of `Samples`. For several detectors or
    stretches of time, `pixels` is a list of `Samples` instead.

    nside, resolution: of a HEALPix map, or of the COBE cube.
    stokes: "IQU" by default where `q`, `psi` or `quaternions` are given, else "I".
    ordering: of the pixels, the mask and the maps.
    method: plain offsets, or the minimum-variance map. The latter and `prior` need `noise` and
        `sample_rate_hz`.
    prior: by default on under "optimal", and where `noise` is given and the map gains by it.
    mask: a map of any level. Where it is zero, samples are mapped but do not help to fit the noise.
    templates: "spin", "plate" or both. The first `harmonics`, or 8, are fitted out of each detector.
    solver, tolerance, max_iterations, max_condition: as the settings of those names.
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
        handle = handle_of(comm)
        self._comm, self._progress = comm, bool(progress)
        with together(comm, "Destriper"):
            self._listed = isinstance(pixels, (list, tuple)) and (
                any(isinstance(each, Samples) for each in pixels) or not pixels and baseline_lengths is None)
            if self._listed or isinstance(pixels, Samples):
                stretches = cast(list[Samples], pixels if self._listed else [pixels])
                if samples or baseline_lengths is not None:
                    raise BadInput(f"{next(iter(samples), 'baseline_lengths')} belongs in the Samples")
                if not all(isinstance(each, Samples) for each in stretches):
                    raise BadInput("a list of Samples must hold nothing else")
            else:
                stretches = [Samples(cast(ArrayLike, pixels), baseline_lengths, **samples)]
            fields = [for_engine(each) for each in stretches]
            if (nside is None) == (resolution is None):
                raise BadInput("give either nside or resolution")
            level_name = "nside" if resolution is None else "resolution"
            rotors = [templates] if isinstance(templates, str) else templates or ()
            chosen = {_choice("templates", each, ("spin", "plate")) for each in rotors}
            if harmonics is not None and not chosen:
                raise BadInput("harmonics has no effect without templates")
            options = {
                "cube": resolution is not None,
                "level": small_count(level_name, cast(int, nside if resolution is None else resolution)),
                "polarised": any(each.keys() & {"q", "u", "psi", "quaternions"} for each in fields)
                if stokes is None else _choice("stokes", stokes, ("I", "IQU")) == 1,
                "ring_ordering": _choice("ordering", ordering, ("nested", "ring")) == 1,
                "optimal": _choice("method", method, ("baselines", "optimal")) == 1,
                "prior": None if prior is None else truth("prior", prior),
                "spin_templates": 0 in chosen, "plate_templates": 1 in chosen,
                "harmonics": small_count("harmonics", 8 if harmonics is None else harmonics),
                "must_converge": truth("must_converge", must_converge),
                "solver": _choice("solver", solver, ("matrix-free", "assembled", "direct")),
                "tolerance": float(tolerance), "max_condition": float(max_condition),
                "max_iterations": small_count("max_iterations", max_iterations)}
            kept = None if mask is None else truths("mask", mask)
            if kept is not None and len(kept) == 0:
                raise BadInput("mask is empty")
        if comm is not None and any(comm.allgather(options["polarised"])) and stokes is None:
            options["polarised"] = True
        self._name = agreed_name("Destriper", comm)
        self._attrs = {"grid": "cube" if options["cube"] else "healpix", level_name: options["level"],
                       "ordering": ordering.lower()}
        with engine_call(self._progress):
            self._mapper = engine().Mapper(handle, fields, kept, options)

    def destripe(self, values: ArrayLike | Sequence[ArrayLike]) -> Result:
        """Maps one value for each sample; with a list of `Samples`, one array for each of them.

        The result has "destriped", "total", "hits", "sensitivity", "inverse_covariance" and this rank's
        "baselines"; for IQU also "covariance" and "condition"; and "templates/spin" or "templates/plate".
        Maps are in the values' unit, and NaN where a pixel is unobserved or left out.
        """
        with together(self._comm, f"destripe of {self._name}"):
            arrays = [reals("values", each) for each in cast(Any, values if self._listed else [values])]
        with engine_call(self._progress):
            datasets, summary = self._mapper.destripe(arrays)
        return Result(datasets, summary, self._attrs)
