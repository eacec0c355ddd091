#include "sphere/harmonics/spin_maps.hpp"

#include <algorithm>
#include <cstring>

#include "base/dispatch.hpp"
#include "base/small_vector.hpp"
#include "base/units.hpp"

namespace ringscan {
namespace {

constexpr int kSamplesTogether = 128;  // This many samples are interpolated together.
using SampleValues = std::array<float, kSamplesTogether>;
using EightFloats [[gnu::vector_size(32)]] = float;

struct Stencils {
  std::array<int64_t, kSamplesTogether> corner;  // Each stencil starts at this point of the grid.
  std::array<SampleValues, SplineGrid::kMostWidth> down, along;
};

// Computes the weights of B-splines by de Boor's recurrence. On entry, `weights[0]` holds each sample's
// fraction of a grid step.
[[gnu::always_inline]] inline void raise_splines(int width, int count, SampleValues* weights) {
  const SampleValues fraction = weights[0];
  weights[0].fill(1);
  for (int order = 1; order < width; ++order) {
    const float scale = 1 / static_cast<float>(order);
    for (int i = 0; i < count; ++i) weights[order][i] = scale * fraction[i] * weights[order - 1][i];
    for (int k = order - 1; k > 0; --k) {
      const auto left = static_cast<float>(order - k), right = static_cast<float>(k + 1);
      for (int i = 0; i < count; ++i)
        weights[k][i] =
            scale * ((left + fraction[i]) * weights[k - 1][i] + (right - fraction[i]) * weights[k][i]);
    }
    for (int i = 0; i < count; ++i) weights[0][i] *= scale * (1 - fraction[i]);
  }
}

RINGSCAN_DISPATCHED void find_stencils(SplineGrid grid, const double* colatitude, const double* longitude,
                                       int count, Stencils& __restrict stencils) {
  const double steps = grid.circle / (2 * kPi);
  for (int i = 0; i < count; ++i) {
    const double down = steps * colatitude[i], along = steps * longitude[i];
    const auto row = static_cast<int>(down), column = static_cast<int>(along);
    stencils.corner[i] = int64_t{row} * grid.columns() + column;
    stencils.down[0][i] = static_cast<float>(down - row);
    stencils.along[0][i] = static_cast<float>(along - column);
  }
  raise_splines(grid.width, count, stencils.down.data());
  raise_splines(grid.width, count, stencils.along.data());
}

template <class Lanes, int Width>
[[gnu::always_inline]] inline void sum_stencils(const float* values, int64_t columns,
                                                const Stencils& stencils, int count, SampleValues* fields) {
  constexpr int kLanes = sizeof(Lanes) / sizeof(float);
  constexpr int kAhead = 10;
  for (int i = 0; i < count; ++i) {
    const float* coming = values + kLanes * stencils.corner[std::min(i + kAhead, count - 1)];
    const float* row = values + kLanes * stencils.corner[i];
    Lanes sum{};
    for (int r = 0; r < Width; ++r, row += kLanes * columns, coming += kLanes * columns) {
      for (int k = 0; k < kLanes * Width + 15; k += 16) __builtin_prefetch(coming + k);
      Lanes in_row{};
      for (int64_t c = 0; c < Width; ++c) {
        Lanes point;
        std::memcpy(&point, row + kLanes * c, sizeof point);
        in_row += stencils.along[c][i] * point;
      }
      sum += stencils.down[r][i] * in_row;
    }
    for (int lane = 0; lane < kLanes; ++lane) fields[lane][i] = sum[lane];
  }
}

// Interpolates a pack that has only one field. The lanes then hold neighbouring columns, and the last of them
// may read past the stencil.
template <int Width>
[[gnu::always_inline]] inline void sum_lone_stencils(const float* values, int64_t columns,
                                                     const Stencils& stencils, int count,
                                                     SampleValues& field) {
  constexpr int64_t kVectors = (Width + 7) / 8;
  constexpr int kAhead = 16;
  std::array<std::array<float, 8 * kVectors>, kSamplesTogether> column_sums;
  for (int i = 0; i < count; ++i) {
    const float* coming = values + stencils.corner[std::min(i + kAhead, count - 1)];
    const float* row = values + stencils.corner[i];
    EightFloats sums[kVectors]{};
    for (int r = 0; r < Width; ++r, row += columns, coming += columns) {
      __builtin_prefetch(coming + Width / 2);
      for (int64_t v = 0; v < kVectors; ++v) {
        EightFloats points;
        std::memcpy(&points, row + 8 * v, sizeof points);
        sums[v] += stencils.down[r][i] * points;
      }
    }
    std::memcpy(column_sums[i].data(), sums, sizeof sums);
  }
  for (int i = 0; i < count; ++i) {
    float sum = 0;
    for (int c = 0; c < Width; ++c) sum += stencils.along[c][i] * column_sums[i][c];
    field[i] = sum;
  }
}

template <int Width>
[[gnu::always_inline]] inline void sum_stencils_up_to(const SplineGrid& grid, const float* values, int lanes,
                                                      const Stencils& stencils, int count,
                                                      SampleValues* fields) {
  if constexpr (Width > 4) {
    if (grid.width < Width)
      return sum_stencils_up_to<Width - 2>(grid, values, lanes, stencils, count, fields);
  }
  if (lanes == 1) return sum_lone_stencils<Width>(values, grid.columns(), stencils, count, fields[0]);
  lanes == 4 ? sum_stencils<FourFloats, Width>(values, grid.columns(), stencils, count, fields)
             : sum_stencils<EightFloats, Width>(values, grid.columns(), stencils, count, fields);
}

RINGSCAN_DISPATCHED void interpolate_pack(const SplineGrid& grid, const float* values, int lanes,
                                          const Stencils& stencils, int count, SampleValues* fields) {
  sum_stencils_up_to<SplineGrid::kMostWidth>(grid, values, lanes, stencils, count, fields);
}

// Adds the terms to the three parts of a `BeamSignal`, given their interpolated fields.
RINGSCAN_DISPATCHED void sum_terms(std::span<const SpinTerm> terms, const SampleValues* fields,
                                   const float* cos_psi, const float* sin_psi, int count,
                                   float* __restrict fixed, float* __restrict with_cosine,
                                   float* __restrict with_sine) {
  SampleValues cosine, sine;
  cosine.fill(1);
  sine.fill(0);
  int spin = 0;
  for (const SpinTerm& term : terms) {
    for (; spin < term.spin; ++spin) {
      for (int i = 0; i < count; ++i) {
        const float before = cosine[i];
        cosine[i] = before * cos_psi[i] - sine[i] * sin_psi[i];
        sine[i] = sine[i] * cos_psi[i] + before * sin_psi[i];
      }
    }
    // A term with one field has spin 0, so its sine is 0 and `imaginary` has no effect.
    const SampleValues &real = fields[0], &imaginary = fields[term.fields() - 1];
    fields += term.fields();
    if (term.turn == 0) {
      for (int i = 0; i < count; ++i) fixed[i] += real[i] * cosine[i] + imaginary[i] * sine[i];
      continue;
    }
    const auto turn = static_cast<float>(term.turn);
    for (int i = 0; i < count; ++i) {
      with_cosine[i] += real[i] * cosine[i] + imaginary[i] * sine[i];
      with_sine[i] += turn * (imaginary[i] * cosine[i] - real[i] * sine[i]);
    }
  }
}

// Adds to one component of `into` the a_lm of the real part (`part` 0) or the imaginary part of a term's
// field.
void weigh_sky(const Harmonics& sky, const SpinTerm& term, int part, Harmonics& into, int component) {
  // For a spin above 0, libsharp defines F1 + i F2 as minus the sum of (G + i C) times the spin harmonics.
  const double sign = term.spin == 0 ? 1 : -1;
  const int lmax = into.lmax;
  std::vector<float> window(lmax + 1);
  for (int c = 0; c < sky.components; ++c) {
    if (term.windows[c].empty()) continue;
    for (int l = 0; l <= lmax; ++l)
      window[l] =
          static_cast<float>(sign * (part == 0 ? term.windows[c][l].real() : term.windows[c][l].imag()));
    for (int m = 0; m <= lmax; ++m) {
      const std::complex<float>* from = &sky.at(c, m, m);
      std::complex<float>* to = &into.at(component, m, m);
      for (int l = m; l <= lmax; ++l) to[l - m] += window[l] * from[l - m];
    }
  }
}

// Writes a term's fields on `rings` to `values`, one after the other. They are zero on the rings of other
// ranks.
void synthesise_term(const SharpRings& rings, const Harmonics& sky, const SpinTerm& term, int lmax,
                     std::span<float> values) {
  std::ranges::fill(values, 0.0F);
  if (term.spin > 0) {
    Harmonics pair(lmax, 2);
    for (const int part : {0, 1}) weigh_sky(sky, term, part, pair, part);
    return rings.synthesise(pair, term.spin, values);
  }
  const std::size_t size = values.size() / term.fields();
  for (int part = 0; part < term.fields(); ++part) {
    Harmonics scalar(lmax, 1);
    weigh_sky(sky, term, part, scalar, 0);
    rings.synthesise(scalar, 0, values.subspan(part * size, size));
  }
}

// Returns this rank's rings. Mirror-image pairs are dealt out to the ranks in turn.
SharpRings share_of_rings(const Comm& comm, const std::vector<LatitudeRing>& all) {
  std::vector<LatitudeRing> mine;
  for (std::size_t j = comm.rank(); j < all.size() / 2; j += comm.size())
    mine.insert(mine.end(), {all[j], all[all.size() - 1 - j]});
  return SharpRings(mine);
}

}  // namespace

SpinMaps::SpinMaps(const Comm& comm, const Harmonics& sky, std::span<const SpinTerm> terms,
                   const SplineGrid& grid)
    : grid_(grid) {
  SplineFilter filter(grid);
  const SharpRings rings = share_of_rings(comm, filter.rings());
  // These fields wait for their pack to fill. Field f is filtered by rank f modulo the number of ranks.
  std::vector<Array<std::complex<float>>> waiting;

  const auto pack_waiting = [&] {
    const auto count = static_cast<int>(waiting.size());
    const int lanes = lanes_for(count);
    for (int f = 0; f < count; ++f)
      comm.broadcast_bytes(waiting[f].data(), waiting[f].size() * sizeof(waiting[f][0]), f % comm.size());
    const int64_t row_size = int64_t{grid.columns()} * lanes;
    comm.together([&] { packs_.push_back({lanes, Array<float>(grid.rows() * row_size + kPack)}); });
    std::fill_n(packs_.back().values.end() - kPack, kPack, 0.0F);  // A lone field is read past its end.
    Array<float> row(row_size, 0);
    for (int j = 0; j < grid.rows(); ++j) {
      for (int f = 0; f < count; ++f) {
        const std::span values = filter.row(waiting[f], j);
        for (std::size_t c = 0; c < values.size(); ++c) row[c * lanes + f] = values[c];
      }
      std::ranges::copy(row, &packs_.back().values[j * row_size]);
    }
    waiting.clear();
  };

  const int64_t size = filter.coarse_size();
  Array<float> coarse;
  for (const SpinTerm& term : terms) {
    terms_.push_back({term.spin, term.turn});
    coarse.resize(term.fields() * size);
    synthesise_term(rings, sky, term, grid.lmax, coarse);
    comm.combine(coarse);
    for (int part = 0; part < term.fields(); ++part) {
      const bool mine = std::ssize(waiting) % comm.size() == comm.rank();
      waiting.emplace_back(filter.waves_size());
      if (mine) filter.find_waves(std::span(coarse).subspan(part * size, size), term.spin, waiting.back());
      if (waiting.size() == kPack) pack_waiting();
    }
  }
  if (!waiting.empty()) pack_waiting();
}

void SpinMaps::read(const BeamPointings& sights, BeamSignal& signal) const {
  const std::size_t size = sights.colatitude.size();
  const bool polarised = std::ranges::any_of(terms_, &SpinTerm::turn);
  signal.zero(size, polarised);
  Stencils stencils;
  Array<SampleValues> fields(kPack * packs_.size());
  for (std::size_t first = 0; first < size; first += kSamplesTogether) {
    const auto count = static_cast<int>(std::min<std::size_t>(kSamplesTogether, size - first));
    find_stencils(grid_, &sights.colatitude[first], &sights.longitude[first], count, stencils);
    for (std::size_t p = 0; p < packs_.size(); ++p)
      interpolate_pack(grid_, packs_[p].values.data(), packs_[p].lanes, stencils, count, &fields[kPack * p]);
    sum_terms(terms_, fields.data(), &sights.cos_psi[first], &sights.sin_psi[first], count,
              &signal.fixed[first], polarised ? &signal.cosine[first] : nullptr,
              polarised ? &signal.sine[first] : nullptr);
  }
}

}  // namespace ringscan
