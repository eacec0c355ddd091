#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "model/instrument/beam_harmonics.hpp"

// These functions read the window B_l of a round beam from a FITS or a text table. They use no MPI and throw
// `InputError`.
namespace ringscan {

/// One of the windows in an instrument model such as Planck's RIMO.
struct WindowTable {
  int index = 0;      ///< This counts the file's tables from 0.
  std::string owner;  ///< This is a detector or a channel, such as "100" for the table BEAMWF_100X100.
};

/// Lists the tables named BEAMWF_... that belong to one beam. Other files have none.
std::vector<WindowTable> find_window_tables(const std::string& path);
/// Returns the index of the only window, or else of the detector's own, or else of its channel's. Without any
/// `windows`, it is 0.
int choose_window_table(const std::string& path, std::span<const WindowTable> windows,
                        const std::string& detector, double frequency_ghz);

/// Reads a window as b_lm, and logs how the file was understood. `table` counts a FITS file's tables from 0.
BeamHarmonics read_beam_window(const std::string& path, int table = 0);
/// Reads a window as b_lm from the bytes of a text table, which `origin` names in messages.
BeamHarmonics parse_beam_window(std::string_view bytes, const std::string& origin);

}  // namespace ringscan
