#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "model/instrument/beam_harmonics.hpp"

// The window B_l of a round beam, from a FITS or a text table. No MPI; all of it throws `InputError`.
namespace ringscan {

/// One of the windows in an instrument model such as Planck's RIMO.
struct WindowTable {
  int index = 0;      ///< Among the file's tables.
  std::string owner;  ///< A detector or a channel: "100" for the table BEAMWF_100X100.
};

/// Empty unless the file has such tables.
std::vector<WindowTable> find_window_tables(const std::string& path);
/// The index of the only window, or else of the detector's own or its channel's. It is 0 without `windows`.
int choose_window_table(const std::string& path, std::span<const WindowTable> windows,
                        const std::string& detector, double frequency_ghz);

/// The window as b_lm. `table` counts a FITS file's tables from 0. It logs how the file was understood.
BeamHarmonics read_beam_window(const std::string& path, int table = 0);
/// The same for the bytes of a text table.
BeamHarmonics parse_beam_window(std::string_view bytes, const std::string& origin);

}  // namespace ringscan
