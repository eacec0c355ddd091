#include "input/maps/beam_reader.hpp"

#include "core/log.hpp"
#include "input/maps/harmonics_table.hpp"

namespace ringscan {
namespace {

void check_polarised_response(const BeamHarmonics& beam) {
  const double efficiency = std::abs(beam.polarisation(2, 2)) / std::abs(beam.at(0, 2, 0));
  if (efficiency > 1.05) {
    log_warning(
        fmt::format("{}: it responds {:.3g} times as much to Q and U as to I, so its E and B may not follow "
                    "HEALPix's convention",
                    beam.origin, efficiency));
  }
}

}  // namespace

BeamHarmonics read_beam_harmonics(const std::string& path) {
  const int tables = count_harmonics_tables(path);
  if (tables == 0) throw InputError("{} holds no b_lm: it lacks the columns index, real and imag", path);
  if (tables == 2) throw InputError("{} has two tables of b_lm; it must have T alone, or T, E and B", path);
  if (tables > 3) log_warning(fmt::format("{}: the tables after T, E and B are not used", path));

  BeamHarmonics beam{.origin = path, .polarised = tables > 1};
  const int components = beam.polarised ? 3 : 1;
  double whole = 0;
  for (int c = 0; c < components; ++c) {
    HarmonicsTable(path, c).for_each([&](int l, int m, std::complex<double> value) {
      if (c == 0) beam.lmax = std::max(beam.lmax, l);
      if (value != 0.0) beam.mmax = std::max(beam.mmax, m);
      if (c == 0 && l == 0) whole = std::sqrt(4 * kPi) * value.real();
    });
  }
  if (!(whole > 1e-30))
    throw InputError("{}: its b_00 is {:.3g}, but a beam's must be positive", path,
                     whole / std::sqrt(4 * kPi));
  if (beam.lmax < 2) throw InputError("{}: its lmax is {}; a beam needs at least 2", path, beam.lmax);
  if (beam.mmax > kMostBeamOrder)
    log_warning(fmt::format("{}: its orders above m = {} are not used", path, kMostBeamOrder));
  beam.mmax = std::min(beam.mmax, kMostBeamOrder);

  beam.values.resize(beam.index(3, 0, 0));
  for (int c = 0; c < components; ++c) {
    HarmonicsTable(path, c).for_each([&](int l, int m, std::complex<double> value) {
      if (l > beam.lmax || m > beam.mmax || (c > 0 && l < 2)) return;
      value = (m == 0 ? value.real() : value) * std::sqrt(4 * kPi / (2 * l + 1)) / whole;
      // A sky's a_lm, given by mistake, are caught here.
      if (std::abs(value) > 100)
        throw InputError("{}: at l = {} it passes {:.3g} times as much as at l = 0, which no beam does", path,
                         l, std::abs(value));
      beam.values[beam.index(c, l, m)] = value;
    });
  }
  if (beam.polarised) check_polarised_response(beam);
  log_line(fmt::format("read {}: b_lm of {} to l = {} and m = {}, divided by their sum of {:.5g}", path,
                       beam.polarised ? "T, E and B" : "T", beam.lmax, beam.mmax, whole));
  return beam;
}

}  // namespace ringscan
