#include "simulate/noise/passage_shapes.hpp"

#include <cmath>
#include <numeric>

#include "base/dispatch.hpp"
#include "model/timeline/runs.hpp"

namespace ringscan {
namespace {

// This is the exact form of one passage's entry in `PassageSpreads`.
struct ExactSpread {
  double mean_q, mean_u;
  double along_q, along_u;  // The axis across is (-along_u, along_q).
  double a, b, c;
  bool has_direction;
};

[[gnu::always_inline]] inline ExactSpread exact_spread(const double* moments, double hits) {
  // Below these shares of a passage's weight, a direction or a spread is no more than the rounding of q and
  // u.
  constexpr double kLeastMean = 1e-4, kLeastSpread = 1e-12;
  const double q = moments[0] / hits, u = moments[1] / hits, weight = moments[2] + moments[5];
  const double qq = moments[2] - q * moments[0], qu = moments[3] - q * moments[1],
               uu = moments[5] - u * moments[1];
  const double square = q * q + u * u;
  const bool has_direction = square * hits > kLeastMean * weight;
  const double inverse = 1 / std::sqrt(has_direction ? square : 1);
  const double x = has_direction ? q * inverse : 1, y = has_direction ? u * inverse : 0;

  const double across = y * y * qq - 2 * x * y * qu + x * x * uu;
  const bool has_across = across > kLeastSpread * weight;
  const double root = std::sqrt(has_across ? across : 1);
  const double b = has_across ? (x * y * (uu - qq) + (x * x - y * y) * qu) / root : 0;
  const double along = qq + uu - across - b * b;
  return {q,
          u,
          x,
          y,
          has_across ? root : 0,
          b,
          std::sqrt(along > kLeastSpread * weight ? along : 0),
          has_direction};
}

// `ramp_sums` has each passage's sums of its samples' numbers times 1, q and u.
RINGSCAN_DISPATCHED void encode_spreads(const double* moments, const double* ramp_sums, const uint8_t* hits,
                                        int64_t count, uint16_t* __restrict a, uint16_t* __restrict b,
                                        uint16_t* __restrict c, uint16_t* __restrict r) {
  for (int64_t i = 0; i < count; ++i) {
    const double samples = hits[i];
    const ExactSpread spread = exact_spread(moments + 6 * i, samples);
    const double* ramp = ramp_sums + 3 * i;
    const double across = spread.along_q * (ramp[2] - spread.mean_u * ramp[0]) -
                          spread.along_u * (ramp[1] - spread.mean_q * ramp[0]);
    a[i] = PassageSpreads::code_of(static_cast<float>(spread.has_direction ? spread.a : -spread.a));
    b[i] = PassageSpreads::code_of(static_cast<float>(spread.b));
    c[i] = PassageSpreads::code_of(static_cast<float>(spread.c));
    r[i] = PassageSpreads::code_of(static_cast<float>(across / (samples * samples)));
  }
}

// Adds to a passage's samples the least that changes their sums with 1, q and u by `missing`. It is inlined
// into loops that are compiled for several instruction sets.
[[gnu::always_inline]] inline void add_missing(const ExactSpread& spread,
                                               const std::array<double, 3>& missing, const float* q,
                                               const float* u, int hits, float* __restrict values) {
  const double in_q = missing[1] - spread.mean_q * missing[0], in_u = missing[2] - spread.mean_u * missing[0];
  const double inverse_a = spread.a > 0 ? 1 / spread.a : 0, inverse_c = spread.c > 0 ? 1 / spread.c : 0;
  const double first = (spread.along_q * in_u - spread.along_u * in_q) * inverse_a;
  const double along =
      (spread.along_q * in_q + spread.along_u * in_u - spread.b * first) * inverse_c * inverse_c;
  const double across = (first - spread.b * along) * inverse_a;
  const double of_q = along * spread.along_q - across * spread.along_u;
  const double of_u = along * spread.along_u + across * spread.along_q;
  const double level = missing[0] / hits - of_q * spread.mean_q - of_u * spread.mean_u;
  for (int k = 0; k < hits; ++k) values[k] += static_cast<float>(level + of_q * q[k] + of_u * u[k]);
}

RINGSCAN_DISPATCHED void impose_polarised(std::span<const uint8_t> hits, const double* moments,
                                          const float* wanted, const double* present, const float* q,
                                          const float* u, std::array<float*, 2> streams) {
  const int64_t count = std::ssize(hits);
  for (int64_t i = 0, s = 0; i < count; s += hits[i++]) {
    const ExactSpread spread = exact_spread(moments + 6 * i, hits[i]);
    for (int64_t stream = 0; stream < 2; ++stream) {
      std::array<double, 3> missing;
      for (int64_t k = 0; k < 3; ++k)
        missing[k] = wanted[2 * (k * count + i) + stream] - present[6 * i + 2 * k + stream];
      add_missing(spread, missing, q + s, u + s, hits[i], streams[stream] + s);
    }
  }
}

}  // namespace

bool has_plain_passages(const Placement& placement) {
  int32_t signs = 0;
  for (const int32_t pixel : placement.pixel) signs |= pixel;
  return signs >= 0 && placement.white.of_sample.empty();
}

void PassageShapes::find(const Timeline& timeline, std::size_t segment, const Placement& placement) {
  find_runs(placement.pixel, run_ends_);
  hits_.resize(placement.pixel.size());
  int64_t count = 0;
  for_each_passage(
      timeline, segment, run_ends_,
      [&, hits = hits_.data()](int64_t /*first*/, uint8_t samples) { hits[count++] = samples; }, [] {});
  hits_.resize(count);
  if (placement.q.empty()) return;

  moments_.resize(6 * count);
  sum_runs(hits_, placement.q.data(), placement.u.data(), SegmentValues<float>{placement.q, placement.u},
           moments_.data());
  steps_.resize(2 * count);
  for (int64_t i = 0; i < 2 * count; ++i)
    steps_[i] = static_cast<int32_t>(moments_[i / 2 * 6 + i % 2] / kStep);
  if (ramp_.size() != placement.q.size()) {
    ramp_.resize(placement.q.size());
    std::iota(ramp_.begin(), ramp_.end(), 0);
  }
  ramp_sums_.resize(3 * count);
  sum_runs(hits_, placement.q.data(), placement.u.data(), SegmentValues<float>{ramp_}, ramp_sums_.data());
  spreads_.codes.resize(PassageSpreads::kCodes * count);
  uint16_t* codes = spreads_.codes.data();
  encode_spreads(moments_.data(), ramp_sums_.data(), hits_.data(), count, codes, codes + count,
                 codes + 2 * count, codes + 3 * count);
}

void PassageShapes::impose(std::span<const float> sums, const Placement& placement, std::span<float> first,
                           std::span<float> second) const {
  const bool polarised = !placement.q.empty();
  present_sums_.resize(sums.size());
  sum_runs(hits_, polarised ? placement.q.data() : nullptr, placement.u.data(),
           SegmentValues<float>{first, second}, present_sums_.data());
  if (polarised) {
    return impose_polarised(hits_, moments_.data(), sums.data(), present_sums_.data(), placement.q.data(),
                            placement.u.data(), {first.data(), second.data()});
  }
  for (std::size_t i = 0, s = 0; i < hits_.size(); s += hits_[i++]) {
    for (std::size_t stream = 0; stream < 2; ++stream) {
      const auto level =
          static_cast<float>((sums[2 * i + stream] - present_sums_[2 * i + stream]) / hits_[i]);
      for (float& value : (stream == 0 ? first : second).subspan(s, hits_[i])) value += level;
    }
  }
}

}  // namespace ringscan
