#pragma once

#include <pybind11/pybind11.h>

// The package's reader and report call these parts of the engine, so that they repeat none of its laws. None
// of them is public.
namespace ringscan {

/// Adds `Scan`, which says where a scan points.
void bind_geometry(pybind11::module_& module);

/// Adds the statistics of a Monte Carlo's sums, and the measuring of spectra.
void bind_statistics(pybind11::module_& module);

}  // namespace ringscan
