#pragma once

#include <string>

#include "sphere/grids/spectrum.hpp"

namespace ringscan {

/// `source` is "lcdm", "scdm" or a file; `unit` and `columns` are the settings sky.unit and sky.columns. No
/// MPI; throws `InputError`.
AngularSpectrum read_spectrum(const std::string& source, const std::string& unit,
                              const std::vector<std::string>& columns = {});

}  // namespace ringscan
