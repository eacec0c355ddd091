#include "harmonics/smearing.hpp"

#include <algorithm>
#include <array>

#include "core/units.hpp"

namespace ringscan {
namespace {

constexpr int kHighestOrder = 24;

// The mean of the Bessel function J_order from 0 to x, less one for order 0. An arc scales a wave at the
// angle t to it by sinc(x cos t), and this is that factor's Fourier coefficient, up to its sign.
double arc_coefficient(int order, double x) {
  constexpr int kAngles = 64;
  double sum = 0;
  for (int k = 0; k < kAngles; ++k) {
    const double angle = (k + 0.5) * kPi / 2 / kAngles;
    const double phase = x * std::cos(angle);
    if (phase > 0) sum += (std::sin(phase) / phase - 1) * std::cos(order * angle);
  }
  return (order % 4 == 0 ? sum : -sum) / kAngles;
}

std::vector<double> term_window(SmearingTerm term, double arc, int lmax, double factor) {
  const int own_spin = term.polarised ? 2 : 0;
  std::vector<double> window(lmax + 1, 0.0);
  for (int l = std::max(own_spin, std::abs(term.spin())); l <= lmax; ++l) {
    // With this wave number, the Bessel function stands for Wigner's d between the two spins.
    const double wave_number = std::sqrt(l * (l + 1.0) - own_spin * term.spin());
    window[l] = factor * arc_coefficient(term.order, wave_number * arc / 2);
  }
  return window;
}

}  // namespace

std::vector<SmearingTerm> smearing_terms(const Harmonics& sky, double arc) {
  // The first order left out is below 3% of a wave at lmax, and falls steeply toward lower l.
  int highest = 2;
  while (highest < kHighestOrder && highest + 0.5 < sky.lmax * arc / 2) highest += 2;
  std::vector<SmearingTerm> terms;
  for (int order = -highest; order <= highest; order += 2) {
    if (order >= 0) terms.push_back({order, false});
    if (sky.components == 3) terms.push_back({order, true});
  }
  std::erase_if(terms, [&](SmearingTerm term) { return std::abs(term.spin()) > sky.lmax; });
  return terms;
}

Array<float> smearing_field(const SphereTransform& transform, const Harmonics& sky, double arc,
                            SmearingTerm term) {
  // For a spin above 0, F1 + i F2 is minus the sum of (G + i C) x the harmonics of that spin, as Q + i U
  // is of E and B. A negative spin is the conjugate of that. T's orders stand for their negatives too.
  const int spin = term.spin();
  const double factor = term.polarised ? (spin == 0 ? -1 : 1) : (spin == 0 ? 1 : -2);
  const int sources = term.polarised ? 2 : 1;
  const auto fill = [&](Harmonics& into, int component, int source) {
    std::copy_n(&sky.at(sources - 1 + source, 0, 0), Harmonics::count(sky.lmax), &into.at(component, 0, 0));
    into.filter(component, term_window(term, arc, sky.lmax, spin < 0 && source == 1 ? -factor : factor));
  };

  if (spin != 0) {
    Harmonics pair(sky.lmax, 2);
    for (int source = 0; source < sources; ++source) fill(pair, source, source);
    Array<float> field = transform.synthesise(pair, std::abs(spin));
    if (spin < 0) {
      for (std::size_t i = 1; i < field.size(); i += 2) field[i] = -field[i];
    }
    return field;
  }
  Array<float> field;
  Harmonics scalar(sky.lmax, 1);
  for (int source = 0; source < sources; ++source) {
    fill(scalar, 0, source);
    const Array<float> values = transform.synthesise(scalar);
    field.resize(2 * values.size(), 0.0F);
    for (std::size_t p = 0; p < values.size(); ++p) field[2 * p + source] = values[p];
  }
  return field;
}

double smearing_bytes(const Grid& grid, int lmax, int ranks) {
  return SphereTransform::memory_bytes(grid, lmax, 2, ranks);
}

}  // namespace ringscan
