#include "sphere/harmonics/cut_leaks.hpp"

#include <algorithm>
#include <cmath>

namespace ringscan {
namespace {

// A second pass through the cut may add this share of a spectrum. A pure leak gives about 1/2, and this limit
// stands for a bias of about a quarter.
constexpr double kMostLeak = 0.15;
constexpr double kMostMixingLeak = 0.25;
// A second pass through the cut may take away this much, as a share of what it leaves. Scattered holes take
// much from a red spectrum.
constexpr double kMostLoss = 0.5;
// A multipole is judged with at least this many neighbours on each side. Over these, noise scatters by 0.02
// on half the sky, so it is not taken for a leak.
constexpr double kLeastReach = 14;

// Gives the mean of the ratio `values` / `level` over the modes within `reach` multipoles of any l.
class NearbyMeans {
 public:
  NearbyMeans(std::span<const double> values, std::span<const double> level) : sums_(values.size() + 1, 0) {
    for (std::size_t l = 2; l < values.size(); ++l)
      sums_[l + 1] = sums_[l] + (level[l] > 0 ? static_cast<double>(2 * l + 1) * values[l] / level[l] : 0);
  }

  double modes(int l, int reach) const { return std::pow(end(l, reach), 2) - std::pow(begin(l, reach), 2); }
  double mean(int l, int reach) const {
    return (sums_[end(l, reach)] - sums_[begin(l, reach)]) / modes(l, reach);
  }

 private:
  static int begin(int l, int reach) { return std::max(2, l - reach); }
  int end(int l, int reach) const { return std::min(l + reach + 1, static_cast<int>(sums_.size()) - 1); }

  std::vector<double> sums_;
};

int reach_at(int l, double breadth) {
  return std::max(static_cast<int>(kLeastReach * breadth), l / 4);
}

std::vector<double> added_power(std::vector<double> again, std::span<const double> measured) {
  std::ranges::transform(again, measured, again.begin(), std::minus());
  return again;
}

// Evens out odd and even multipoles, because a scan's stripes put very unequal power into them.
AutoSpectra evened(const AutoSpectra& powers) {
  AutoSpectra even = powers;
  for (std::size_t kind = 0; kind < even.size(); ++kind) {
    const std::vector<double>& power = powers[kind];
    const auto last = std::ssize(power) - 1;
    for (std::ptrdiff_t l = 2; l <= last && last > 2; ++l)
      even[kind][l] = (power[l > 2 ? l - 1 : 3] + 2 * power[l] + power[l < last ? l + 1 : last - 1]) / 4;
  }
  return even;
}

}  // namespace

SpoiltMultipoles find_leaks(const CutCoupling& coupling, const AutoSpectra& measured) {
  const AutoSpectra once = evened(measured), again = evened(coupling.apply(measured));
  SpoiltMultipoles leaks;
  for (std::size_t kind = 0; kind < leaks.size(); ++kind) {
    const NearbyMeans added(added_power(again[kind], once[kind]), again[kind]);
    leaks[kind].resize(measured[kind].size());
    for (int l = 2; l < std::ssize(measured[kind]); ++l) {
      // Beside a spoilt range, as below a sky's last multipole, the nearest neighbours can clear a multipole.
      // Where E and B are much mixed, they scatter too much for that.
      constexpr double kSlight = 0.1;
      const bool is_cleared =
          std::abs(added.mean(l, 3)) < kSlight && (kind == 0 || coupling.mixing(l) < kSlight);
      const double share = added.mean(l, reach_at(l, 1));
      leaks[kind][l] = (share > kMostLeak || share < -kMostLoss) && !is_cleared;
    }
  }
  return leaks;
}

SpoiltMultipoles find_mixing_leaks(const CutCoupling& coupling, const AutoSpectra& measured,
                                   double sky_fraction) {
  const std::size_t multipoles = measured[1].size();
  const AutoSpectra again = coupling.apply({{{}, measured[1], measured[2]}});
  const std::vector<double> into_b =
      coupling.apply({{{}, added_power(measured[1], measured[2]), std::vector(multipoles, 0.0)}})[2];
  SpoiltMultipoles leaks;
  for (const int kind : {1, 2}) {
    const NearbyMeans share(into_b, again[kind]);
    leaks[kind].resize(multipoles);
    for (int l = 2; l < std::ssize(into_b); ++l)
      leaks[kind][l] =
          (kind == 2 ? 1 : -1) * share.mean(l, reach_at(l, 1 / std::sqrt(sky_fraction))) > kMostMixingLeak;
  }
  return leaks;
}

SpoiltMultipoles find_cross_leaks(const CutCoupling& coupling, const AutoSpectra& cross,
                                  const AutoSpectra& of_mean, double sky_fraction) {
  const AutoSpectra again = coupling.apply(cross), level = coupling.apply(of_mean);
  SpoiltMultipoles leaks;
  for (std::size_t kind = 0; kind < leaks.size(); ++kind) {
    const NearbyMeans added(added_power(again[kind], cross[kind]), level[kind]);
    const NearbyMeans whole(again[kind], level[kind]);
    leaks[kind].resize(cross[kind].size());
    for (int l = 2; l < std::ssize(cross[kind]); ++l) {
      const int reach = reach_at(l, 1);
      const double scatter = 1 / std::sqrt(sky_fraction * added.modes(l, reach));
      leaks[kind][l] = added.mean(l, reach) > std::max(kMostLeak * whole.mean(l, reach), 2 * scatter);
    }
  }
  return leaks;
}

}  // namespace ringscan
