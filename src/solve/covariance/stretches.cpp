#include "solve/covariance/stretches.hpp"

#include <cmath>

#include "base/dispatch.hpp"

namespace ringscan {
namespace {

// The noise between near stretches costs their length for each sample, while all else gets cheaper with it.
constexpr int32_t kLongestStretch = 96;

// Whether both samples enter the same pixels, with weights in the same ratio to their inverse variances.
bool are_alike(const WeighedSample& one, const WeighedSample& other) {
  constexpr float kRounding = 1e-6F;
  for (std::size_t t = 0; t < one.terms.size(); ++t) {
    const float gain = one.terms[t].weight * one.variance;
    if (one.terms[t].pixel != other.terms[t].pixel ||
        std::abs(other.terms[t].weight * other.variance - gain) > kRounding * gain)
      return false;
  }
  return true;
}

// A sample without weight joins any stretch.
int32_t end_of_stretch(std::span<const WeighedSample> samples, int32_t begin, int32_t last_end) {
  const WeighedSample* model = nullptr;
  for (int32_t i = begin; i < last_end; ++i) {
    if (samples[i].weight() == 0) continue;
    if (model == nullptr) model = &samples[i];
    if (!are_alike(*model, samples[i])) return i;
  }
  return last_end;
}

// Returns the mean of a stretch, and sets the samples' shares in it.
WeighedSample mean_of_stretch(std::span<const WeighedSample> samples, Shares* shares) {
  double first = 0, second = 0, q = 0, u = 0, variance = 0;
  for (const WeighedSample& sample : samples) {
    const double weight = sample.weight();
    first += sample.terms[0].weight;
    second += sample.terms[1].weight;
    q += weight * sample.responses[1];
    u += weight * sample.responses[2];
    variance += weight * weight * sample.variance;
  }
  if (first + second == 0) return {};
  const double scale = 1 / (first + second);
  for (const WeighedSample& sample : samples) (*shares++)[0] = static_cast<float>(scale * sample.weight());
  const WeighedSample& model =
      *std::ranges::find_if(samples, [](const auto& each) { return each.weight() > 0; });
  return {{{{model.terms[0].pixel, static_cast<float>(first)},
            {model.terms[1].pixel, static_cast<float>(second)}}},
          {1, static_cast<float>(scale * q), static_cast<float>(scale * u)},
          static_cast<float>(scale * scale * variance)};
}

// Returns the other two sums of a stretch, and sets the shares in them. They follow from the Cholesky factor
// of the covariance of the responses, and a sum that would hold only rounding gets no shares.
std::array<WeighedSample, 2> variations_of(std::span<const WeighedSample> samples, const WeighedSample& mean,
                                           Shares* shares) {
  constexpr double kLeastVariance = 1e-12;
  const auto departure = [&](std::size_t i, int s) {
    return double{samples[i].responses[s]} - mean.responses[s];
  };
  double q = 0, u = 0, qq = 0, qu = 0, uu = 0;
  for (std::size_t i = 0; i < samples.size(); ++i) {
    const double of_q = shares[i][0] * departure(i, 1), of_u = shares[i][0] * departure(i, 2);
    q += of_q;
    u += of_u;
    qq += of_q * departure(i, 1);
    qu += of_q * departure(i, 2);
    uu += of_u * departure(i, 2);
  }
  const double q_scale = qq - q * q > kLeastVariance ? 1 / std::sqrt(qq - q * q) : 0;
  const double along = (qu - q * u) * q_scale, left = uu - u * u - along * along;
  const double u_scale = left > kLeastVariance ? 1 / std::sqrt(left) : 0;
  for (std::size_t i = 0; i < samples.size(); ++i) {
    const double first = q_scale * (departure(i, 1) - q);
    shares[i][1] = static_cast<float>(shares[i][0] * first);
    shares[i][2] = static_cast<float>(shares[i][0] * u_scale * (departure(i, 2) - u - along * first));
  }
  return {{{mean.terms,
            {0, static_cast<float>((qq - q * q) * q_scale), static_cast<float>(along)},
            mean.variance},
           {mean.terms, {0, 0, static_cast<float>(left * u_scale)}, mean.variance}}};
}

template <int Sums>
[[gnu::always_inline]] inline void gather_sums(float factor, const StretchShares& matrix,
                                               Batch<const float> series, Batch<float> sums) {
  for (int64_t s = 0, count = matrix.count(); s < count; ++s) {
    const auto [begin, end, first_share] = matrix.points[s];
    std::array<WideRow, Sums> own{};
    for (int32_t i = 0; i < end - begin; ++i) {
      for (int k = 0; k < Sums; ++k)
        add_row(matrix.shares[first_share + i][k], wide_row(series, begin + i), own[k].data());
    }
    for (int k = 0; k < Sums; ++k) add_row(factor, own[k].data(), wide_row(sums, k * count + s));
  }
}

template <int Sums>
[[gnu::always_inline]] inline void spread_sums(const StretchShares& matrix, Batch<const float> sums,
                                               Batch<float> series) {
  for (int64_t s = 0, count = matrix.count(); s < count; ++s) {
    const auto [begin, end, first_share] = matrix.points[s];
    const Shares* shares = &matrix.shares[first_share];
    for (int32_t i = begin; i < end; ++i, ++shares) {
      const Shares own = *shares;
      float* to = wide_row(series, i);
#pragma omp simd
      for (int lane = 0; lane < kMostLanes; ++lane) {
        float sum = 0;
        for (int k = 0; k < Sums; ++k) sum += own[k] * wide_row(sums, k * count + s)[lane];
        to[lane] += sum;
      }
    }
  }
}

}  // namespace

std::vector<float> StretchShares::sums_of(std::span<const float> series) const {
  std::vector<float> result(sums * count());
  for (int64_t s = 0; s < count(); ++s) {
    const auto [begin, end, first_share] = points[s];
    Shares own{};
    for (int32_t i = 0; i < end - begin; ++i) {
      for (std::size_t k = 0; k < own.size(); ++k) own[k] += shares[first_share + i][k] * series[begin + i];
    }
    for (int k = 0; k < sums; ++k) result[k * count() + s] = own[k];
  }
  return result;
}

RINGSCAN_DISPATCHED void add_to_sums(float factor, const StretchShares& matrix, Batch<const float> series,
                                     Batch<float> sums) {
  matrix.sums == 1 ? gather_sums<1>(factor, matrix, series, sums)
                   : gather_sums<3>(factor, matrix, series, sums);
}

RINGSCAN_DISPATCHED void add_to_series(const StretchShares& matrix, Batch<const float> sums,
                                       Batch<float> series) {
  matrix.sums == 1 ? spread_sums<1>(matrix, sums, series) : spread_sums<3>(matrix, sums, series);
}

Stretches stretches_of(std::span<const WeighedSample> samples, std::span<const int32_t> baseline_lengths,
                       bool polarised) {
  Stretches made;
  auto& [sums, points, shares] = made.of_samples;
  int32_t begin = 0;
  for (const int32_t length : baseline_lengths) {
    made.in_baselines.push_back(0);
    for (const int32_t last = begin + length; begin < last;
         begin = points.back().end, ++made.in_baselines.back())
      points.push_back(
          {begin, end_of_stretch(samples, begin, std::min(last, begin + kLongestStretch)), begin});
  }
  for (; begin < std::ssize(samples); ++begin) points.push_back({begin, begin + 1, begin});

  const int64_t count = made.count();
  sums = polarised && count < std::ssize(samples) ? 3 : 1;
  shares.resize(samples.size());
  made.sums.resize(sums * count);
  for (int64_t s = 0; s < count; ++s) {
    const std::span own = samples.subspan(points[s].begin, made.samples_in(s));
    Shares* own_shares = &shares[points[s].begin];
    made.sums[s] = mean_of_stretch(own, own_shares);
    made.are_even = made.are_even && std::ranges::all_of(own, [&](const auto& each) {
                      return each.weight() == own[0].weight();
                    });
    if (sums == 1) continue;
    const std::array variations = variations_of(own, made.sums[s], own_shares);
    made.sums[count + s] = variations[0];
    made.sums[2 * count + s] = variations[1];
  }
  return made;
}

}  // namespace ringscan
