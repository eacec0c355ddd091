#pragma once

#include <string_view>
#include <vector>

#include "io/streams/summary.hpp"

// Settles what the user's keys and the files each have a say in. No MPI; throws `InputError`.
namespace ringscan::streams {

bool is_given(const Settings& settings, std::string_view key);

/// Marks the detectors that `instrument.select` leaves out as not usable. Puts the grid, the crossing level,
/// the frame and the units into `settings`, and into each summary the factors that convert its values.
void adopt_conventions(std::vector<FileSummary>& files, Settings& settings);

/// Each parameter from the user's noise.* key, else from the file, else from the settings' defaults.
NoiseSpectrum noise_of(const FileSummary& file, std::size_t detector, const Settings& settings);

}  // namespace ringscan::streams
