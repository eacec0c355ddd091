#include "analyse/estimators.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>

#include "base/small_vector.hpp"
#include "base/timer.hpp"
#include "base/units.hpp"

namespace ringscan {
namespace {

// These are sums over the observed pixels of a difference d of two maps, with the weight w = 1 /
// sensitivity^2.
template <class Value>
struct MomentsOf {
  Value d{}, dd{}, wd{}, wdd{};

  void add(Value difference, Value weight) {
    d += difference;
    dd += difference * difference;
    wd += weight * difference;
    wdd += weight * difference * difference;
  }
};
using Moments = MomentsOf<double>;

template <class Value>
struct SumsOf {
  MomentsOf<Value> white, total, destriped;
  Value total_white{}, destriped_white{};  ///< These sum products of two differences.
  Value w{};
};
using Sums = SumsOf<double>;

// Returns each map's I less the sky's in one observed pixel. Taken from all others, they keep a large offset
// out of the squares, whose rounding would drown the noise.
Offsets differences_in_one_pixel(const Comm& comm, const MapSet& maps) {
  int64_t p = 0;
  while (p < maps.sky.pixels.size() && !(maps.sensitivity.at(p) > 0)) ++p;
  const bool has_one = p < maps.sky.pixels.size();
  const auto difference = [&](const SkyMap& map) { return has_one ? map.at(p) - maps.sky.at(p) : 0; };
  Offsets differences{difference(maps.white), difference(maps.total), difference(maps.destriped)};
  comm.broadcast_bytes(&differences, sizeof differences, comm.min(has_one ? comm.rank() : comm.size() - 1));
  return differences;
}

// Sums the moments of each map less the sky and `shifts`, two pixels at a time.
Sums sum_differences(const Comm& comm, const MapSet& maps, int component, const Offsets& shifts = {}) {
  SumsOf<TwoDoubles> sums;
  const int64_t end = std::ssize(maps.sky.values);
  const int64_t step = maps.sky.components;
  for (int64_t i = component; i < end; i += 2 * step) {
    const int64_t next = i + step < end ? i + step : i;
    const auto read = [&](const SkyMap& map) { return TwoDoubles{map.values[i], map.values[next]}; };
    TwoDoubles sigma = read(maps.sensitivity);
    if (next == i) sigma[1] = std::nan("");
    const auto if_observed = [&](TwoDoubles value) { return sigma > 0 ? value : TwoDoubles{}; };
    const TwoDoubles sky = read(maps.sky);
    const TwoDoubles weight = if_observed(1 / (sigma * sigma));
    const TwoDoubles white = if_observed(read(maps.white) - sky - shifts.white);
    const TwoDoubles total = if_observed(read(maps.total) - sky - shifts.total);
    const TwoDoubles destriped = if_observed(read(maps.destriped) - sky - shifts.destriped);
    sums.white.add(white, weight);
    sums.total.add(total, weight);
    sums.destriped.add(destriped, weight);
    sums.total_white += total * white;
    sums.destriped_white += destriped * white;
    sums.w += weight;
  }
  constexpr std::size_t kSums = sizeof(Sums) / sizeof(double);
  const auto pairs = std::bit_cast<std::array<double, 2 * kSums>>(sums);
  std::array<double, kSums> values;
  for (std::size_t k = 0; k < kSums; ++k) values[k] = pairs[2 * k] + pairs[2 * k + 1];
  comm.combine(values);
  return std::bit_cast<Sums>(values);
}

double root(double square) {
  return square < 0 ? 0 : std::sqrt(square);
}

double ratio(double a, double b) {
  return b > 0 ? a / b : std::nan("");
}

// The paper prints its formula with the opposite sign, and its tables with this one.
double improvement_percent(double before, double after) {
  return 100 * ratio(before - after, before);
}

}  // namespace

Coverage measure_coverage(const Comm& comm, const SkyMap& sensitivity) {
  std::array<double, 2> sums{};
  for (int64_t p = 0; p < sensitivity.pixels.size(); ++p) {
    if (std::isnan(sensitivity.at(p))) continue;
    ++sums[0];
    sums[1] += sensitivity.at(p);
  }
  comm.combine(sums);
  return {sums[0], 100 * sums[0] / static_cast<double>(sensitivity.grid.pixel_count()), sums[1] / sums[0]};
}

double Judgement::value(const std::string& name) const {
  const auto found = std::ranges::find(estimates, name, &Estimate::name);
  return found != estimates.end() ? found->value : std::nan("");
}

Judgement judge_maps(const Comm& comm, const MapSet& maps, const Coverage& coverage) {
  if (!maps.simulated) return {};
  const StageTimer timer("estimators");
  const double n = coverage.observed_pixels;
  const Offsets shifts = differences_in_one_pixel(comm, maps);
  const Sums sums = sum_differences(comm, maps, 0, shifts);
  const auto chi2 = [&](const Moments& m) {
    return (m.wdd - 2 * m.d / n * m.wd + m.d / n * m.d / n * sums.w) / n;
  };
  const auto variance = [&](const Moments& m) { return m.dd / n - m.d / n * m.d / n; };
  const auto stripes = [&](const Moments& m, double product) {
    return root(variance(m) + variance(sums.white) - 2 * (product / n - m.d / n * sums.white.d / n));
  };

  Judgement judgement{{shifts.white + sums.white.d / n, shifts.total + sums.total.d / n,
                       shifts.destriped + sums.destriped.d / n},
                      {}};
  const auto add = [&](std::string name, double value) {
    judgement.estimates.push_back({std::move(name), value});
  };
  const double chi2_total = ratio(chi2(sums.total), chi2(sums.white));
  const double chi2_destriped = ratio(chi2(sums.destriped), chi2(sums.white));
  add("chi2_white", chi2(sums.white));
  add("chi2_total", chi2_total);
  add("chi2_destriped", chi2_destriped);
  add("chi2_improvement_percent", improvement_percent(chi2_total - 1, chi2_destriped - 1));

  // Streams without noise still have a nominal white level, to weigh their samples.
  const double rms_white = sums.white.dd > 0 || shifts.white != 0 ? coverage.rms_white : 0;
  const double rms_total = root(variance(sums.total));
  const double rms_destriped = root(variance(sums.destriped));
  add("residual_white_uk", root(variance(sums.white)) / kMicro);
  add("residual_total_uk", rms_total / kMicro);
  add("residual_destriped_uk", rms_destriped / kMicro);
  const auto add_stripes = [&](const std::string& method, double before, double after) {
    add("stripes_total" + method + "_uk", before / kMicro);
    add("stripes_destriped" + method + "_uk", after / kMicro);
    add("improvement" + method + "_percent", improvement_percent(before, after));
  };
  add_stripes("_a", rms_white * root(chi2_total - 1), rms_white * root(chi2_destriped - 1));
  add_stripes("_b", root(rms_total * rms_total - rms_white * rms_white),
              root(rms_destriped * rms_destriped - rms_white * rms_white));
  add_stripes("_c", rms_total - rms_white, rms_destriped - rms_white);
  add_stripes("", stripes(sums.total, sums.total_white), stripes(sums.destriped, sums.destriped_white));
  add("offset_white_uk", judgement.offsets.white / kMicro);
  add("offset_total_uk", judgement.offsets.total / kMicro);
  add("offset_destriped_uk", judgement.offsets.destriped / kMicro);

  // Q and U have no free constant, so their means stay in.
  for (int component = 1; component < maps.sky.components; ++component) {
    const Sums polarised = sum_differences(comm, maps, component);
    const std::string suffix = component == 1 ? "_q" : "_u";
    add("chi2_white" + suffix, polarised.white.wdd / n);
    add("chi2_total" + suffix, ratio(polarised.total.wdd, polarised.white.wdd));
    add("chi2_destriped" + suffix, ratio(polarised.destriped.wdd, polarised.white.wdd));
  }
  return judgement;
}

NullStatistics judge_null_map(const Comm& comm, const SkyMap& difference, const SkyMap& sensitivity,
                              int component) {
  std::array<double, 4> sums{};
  for (int64_t p = 0; p < difference.pixels.size(); ++p) {
    const double value = difference.at(p, component);
    const double sigma = sensitivity.at(p, component);
    if (std::isnan(value)) continue;
    sums = {sums[0] + 1, sums[1] + value * value, sums[2] + sigma * sigma,
            sums[3] + value * value / (sigma * sigma)};
  }
  comm.combine(sums);
  return {sums[0], std::sqrt(sums[1] / sums[0]), std::sqrt(sums[2] / sums[0]), sums[3] / sums[0]};
}

SkyMap residual_map(const Comm& comm, const SkyMap& map, const SkyMap& other) {
  SkyMap residual = map;
  for (std::size_t i = 0; i < residual.values.size(); ++i) residual.values[i] -= other.values[i];
  std::array<double, 2> sums{};
  for (int64_t p = 0; p < residual.pixels.size(); ++p) {
    if (!std::isnan(residual.at(p))) sums = {sums[0] + 1, sums[1] + residual.at(p)};
  }
  comm.combine(sums);
  for (int64_t p = 0; p < residual.pixels.size(); ++p) residual.at(p) -= sums[1] / sums[0];
  return residual;
}

double janssen_excess(double sample_time_s, double knee_hz, double samples_per_ring) {
  return sample_time_s * knee_hz * (2 * std::log(samples_per_ring) + 0.743);
}

}  // namespace ringscan
