#include "simulate/noise/passage_noise.hpp"

#include <cmath>
#include <numeric>

#include "base/dispatch.hpp"

namespace ringscan {
namespace {

// All detectors share this working space, so that it stays in the cache.
struct PassageWork {
  Array<float> knots, deviates, lines, heights, sums;
  Array<double> earlier_knots, integrals;
  Array<int32_t> ends;
};
thread_local PassageWork passage_work;

// Sets `earlier` to the sum of all knots before each. Only one addition in four waits for the one before.
void sum_earlier(const float* knots, int64_t count, double* __restrict earlier) {
  double sum = 0;
  int64_t i = 0;
  for (; i + 4 <= count; i += 4) {
    const double one = knots[i], two = one + knots[i + 1], three = two + knots[i + 2];
    earlier[i] = sum;
    earlier[i + 1] = sum + one;
    earlier[i + 2] = sum + two;
    earlier[i + 3] = sum + three;
    sum += three + knots[i + 3];
  }
  std::exclusive_scan(knots + i, knots + count, earlier + i, sum);
}

// Sets `integrals` to the sums of all samples on the lines before each of `ends`, up to a constant, and
// `heights` to the lines' values there. `earlier` has the sum of all knots before each.
RINGSCAN_DISPATCHED void integrate_lines(const float* knots, const double* earlier, int spacing,
                                         const int32_t* ends, int64_t count, double* __restrict integrals,
                                         float* __restrict heights) {
  const double width = spacing, inverse = 1 / width;
  for (int64_t i = 0; i < count; ++i) {
    const auto knot = static_cast<int32_t>((ends[i] + 0.5) * inverse);
    const double past = ends[i] - knot * spacing, value = knots[knot], rise = knots[knot + 1] - value;
    integrals[i] = width * earlier[knot] + value * (0.5 * (width - 1) + past) +
                   rise * past * (past - 1) * (0.5 * inverse);
    heights[i] = static_cast<float>(value + rise * (past - 0.5) * inverse);
  }
}

// `deviates` has those of the white noise, and then those of the fast noise.
RINGSCAN_DISPATCHED void sum_intensity(const uint8_t* hits, const float* lines, const float* deviates,
                                       int64_t count, NoiseLevels levels, float fast,
                                       float* __restrict sums) {
  for (int64_t i = 0; i < count; ++i) {
    const float root = std::sqrt(static_cast<float>(hits[i])), white = levels.white * root * deviates[i];
    sums[2 * i] = white + (levels.correlated * lines[i] + fast * root * deviates[count + i]);
    sums[2 * i + 1] = white;
  }
}

// Q and U have their share of the first sums, and two deviates for what they do within the passage.
// `deviates` has the white noise's across and along, and then the fast noise's.
RINGSCAN_DISPATCHED void sum_polarisation(const uint8_t* hits, const int32_t* steps, float step,
                                          const uint16_t* codes, const float* deviates, const float* heights,
                                          int64_t count, NoiseLevels levels, float fast,
                                          const float* intensity, float* __restrict with_q,
                                          float* __restrict with_u) {
  for (int64_t i = 0; i < count; ++i) {
    const float scale = step / static_cast<float>(hits[i]);
    const float q = scale * static_cast<float>(steps[2 * i]),
                u = scale * static_cast<float>(steps[2 * i + 1]);
    const float a = PassageSpreads::value_of(codes[i] & 0x7FFFU),
                b = PassageSpreads::value_of(codes[count + i]),
                c = PassageSpreads::value_of(codes[2 * count + i]);
    const auto undirected = static_cast<float>(codes[i] >> 15), directed = 1 - undirected;
    const float inverse = directed / std::sqrt(q * q + u * u + undirected);
    const float x = q * inverse + undirected, y = u * inverse;

    float first = levels.white * deviates[i], second = levels.white * deviates[count + i];
    float across = a * first, along = b * first + c * second;
    with_q[2 * i + 1] = q * intensity[2 * i + 1] + (x * along - y * across);
    with_u[2 * i + 1] = u * intensity[2 * i + 1] + (y * along + x * across);
    first += fast * deviates[2 * count + i];
    second += fast * deviates[3 * count + i];
    across = a * first + levels.correlated * (heights[i + 1] - heights[i]) * static_cast<float>(hits[i]) *
                             PassageSpreads::value_of(codes[3 * count + i]);
    along = b * first + c * second;
    with_q[2 * i] = q * intensity[2 * i] + (x * along - y * across);
    with_u[2 * i] = u * intensity[2 * i] + (y * along + x * across);
  }
}

RINGSCAN_DISPATCHED void add_lines(const float* knots, int spacing, int lead, float* __restrict values,
                                   int32_t count) {
  const float inverse = 1 / static_cast<float>(spacing);
  for (int32_t begin = -lead; begin < count; begin += spacing, ++knots) {
    const float value = knots[0], slope = (knots[1] - value) * inverse;
    for (int32_t s = std::max(begin, 0), end = std::min(begin + spacing, count); s < end; ++s)
      values[s] = value + (slope * static_cast<float>(s - begin) + values[s]);
  }
}

}  // namespace

PassageNoise::PassageNoise(const NoiseModel& model)
    : piece_(model.sampling.samples_per_ring), samples_(model.continuous_samples), series_(model.series) {
  if (!model.spectrum.is_white()) knots_.emplace(series_, 2 * (samples_ / series_.spacing + 2));
}

int PassageNoise::draw_knots(int64_t first_sample, int64_t samples) {
  const auto lead = static_cast<int>(first_sample % series_.spacing);
  passage_work.knots.resize((lead + samples) / series_.spacing + 2);
  knots_->fill(stream_, first_sample / series_.spacing, passage_work.knots);
  return lead;
}

void PassageNoise::fill(int64_t piece, const RingNoise& noise) {
  if (!knots_) return std::fill(noise.mean.begin(), noise.mean.end(), 0.0F);
  if (!remainder_) {
    SeriesSpectrum remainder = series_;
    remainder.is_remainder = true;
    remainder_.emplace(remainder, 2 * samples_);
  }
  RandomStream own = stream_;
  own.seed ^= random_key_of("remainder of the lines");
  remainder_->fill(own, piece * piece_, noise.mean);
  const int lead = draw_knots(piece * piece_, std::ssize(noise.mean));
  add_lines(passage_work.knots.data(), series_.spacing, lead, noise.mean.data(),
            static_cast<int32_t>(noise.mean.size()));
}

void PassageNoise::sum_lines(int64_t piece, std::span<const uint8_t> hits) {
  PassageWork& work = passage_work;
  work.ends.resize(hits.size() + 1);
  int32_t* ends = work.ends.data();
  const auto lead = static_cast<int32_t>(piece * piece_ % series_.spacing);
  int32_t end = *ends++ = lead;
  for (const uint8_t samples : hits) *ends++ = end += samples;
  draw_knots(piece * piece_, end - lead);

  work.earlier_knots.resize(work.knots.size());
  sum_earlier(work.knots.data(), std::ssize(work.knots), work.earlier_knots.data());
  work.integrals.resize(work.ends.size());
  integrate_lines(work.knots.data(), work.earlier_knots.data(), series_.spacing, work.ends.data(),
                  std::ssize(work.ends), work.integrals.data(), work.heights.data());
  std::transform(work.integrals.begin() + 1, work.integrals.end(), work.integrals.begin(), work.lines.begin(),
                 [](double after, double before) { return static_cast<float>(after - before); });
}

std::span<const float> PassageNoise::sums(int64_t piece, const PassageList& passages,
                                          const PassageSpreads& spreads, NoiseLevels levels) {
  PassageWork& work = passage_work;
  const int64_t count = std::ssize(passages.hits), stokes = passages.steps.empty() ? 1 : 3;
  // The passages arrive from memory while the deviates are drawn.
  prefetch(passages.hits.data(), count);
  prefetch(passages.steps.data(), std::ssize(passages.steps));
  prefetch(spreads.codes.data(), std::ssize(spreads.codes));
  // The deviates of I come first, so that maps with and without Q and U share them.
  work.deviates.resize(2 * stokes * count);
  fill_normal(stream_.with(Draw::passage_sums, piece), 0, work.deviates);

  work.lines.resize(count);
  work.heights.resize(count + 1);
  if (knots_ && levels.correlated != 0) {
    sum_lines(piece, passages.hits);
  } else {
    std::ranges::fill(work.lines, 0.0F);
    std::ranges::fill(work.heights, 0.0F);
  }

  work.sums.resize(2 * stokes * count);
  float* sums = work.sums.data();
  const float fast = levels.correlated * static_cast<float>(std::sqrt(series_.fast_level));
  sum_intensity(passages.hits.data(), work.lines.data(), work.deviates.data(), count, levels, fast, sums);
  if (stokes == 3) {
    sum_polarisation(passages.hits.data(), passages.steps.data(), passages.step, spreads.codes.data(),
                     &work.deviates[2 * count], work.heights.data(), count, levels, fast, sums,
                     sums + 2 * count, sums + 4 * count);
  }
  return work.sums;
}

}  // namespace ringscan
