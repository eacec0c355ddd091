#include "io/maps/flux_unit.hpp"

#include <map>
#include <string>

#include "io/text/words.hpp"

namespace ringscan {

double FluxUnit::antenna_kelvin(double frequency_ghz, double pixel_steradians) const {
  constexpr double kJansky = 1e-26;            // W / (m^2 Hz)
  constexpr double kBoltzmann = 1.380649e-23;  // J / K
  const double wavelength_m = 0.299792458 / frequency_ghz;
  return jansky * kJansky / (per_pixel ? pixel_steradians : 1) * wavelength_m * wavelength_m /
         (2 * kBoltzmann);
}

std::optional<FluxUnit> parse_flux_unit(std::string_view text) {
  std::string packed(text);
  std::erase_if(
      packed, [](char letter) { return std::string_view(" ._*^()[]{}").find(letter) != std::string::npos; });
  const std::string lower = lower_case(packed);
  const std::size_t at = lower.find("jy");
  if (at == std::string::npos || packed.starts_with("mjy")) return std::nullopt;

  const std::map<std::string, double> prefixes = {{"", 1},     {"G", 1e9},       {"M", 1e6},
                                                  {"k", 1e3},  {"K", 1e3},       {"m", 1e-3},
                                                  {"u", 1e-6}, {"\u00B5", 1e-6}, {"\u03BC", 1e-6}};
  const auto prefix = prefixes.find(packed.substr(0, at));
  if (prefix == prefixes.end()) return std::nullopt;
  const std::string rest = lower.substr(at + 2);
  for (const std::string area : {"sr", "ster", "sterad", "steradian", "pix", "pixel"}) {
    if (rest == "/" + area || rest == "per" + area || rest == area + "-1") {
      return FluxUnit{prefix->second, area.starts_with("pix")};
    }
  }
  return std::nullopt;
}

}  // namespace ringscan
