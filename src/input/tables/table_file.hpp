#pragma once

#include <string>

#include "formats/text/table.hpp"

namespace ringscan {

/// A text file, or the first table of a FITS file, plain or gzipped, in which a column of names is known.
/// No MPI; throws `InputError`.
TextTable read_named_rows(const std::string& path, const TextTable::KnownColumn& is_known);

}  // namespace ringscan
