#include "harmonics/smoothing.hpp"

#include <algorithm>

#include "core/log.hpp"
#include "harmonics/transform.hpp"

namespace ringscan {
namespace {

constexpr int kRefinements = 3;

// All that the grid holds, or all that the beam lets through.
int smoothing_lmax(const Grid& grid, double fwhm_arcmin) {
  return beam_lmax(fwhm_arcmin, finest_multipole(grid));
}

}  // namespace

MapSmoother::MapSmoother(const Comm& comm, const Grid& grid, int components, Array<float> map,
                         double least_fwhm_arcmin)
    : comm_(comm),
      grid_(grid),
      map_(std::move(map)),
      harmonics_(smoothing_lmax(grid, least_fwhm_arcmin), components) {
  int64_t present = 0;
  for (std::size_t i = 0; i < map_.size(); i += components) {
    if (std::isnan(map_[i])) continue;
    mean_ += map_[i];
    ++present;
  }
  mean_ = comm.sum(mean_) / std::max<int64_t>(1, comm.sum(present));

  // The quadrature is not exact, so each further pass analyses what the a_lm still miss.
  const SphereTransform transform(comm, grid, comm.slab_of(grid.pixel_count()), harmonics_.lmax);
  Progress progress("analysing the sky map", kRefinements + 1);
  for (int pass = 0; pass <= kRefinements; ++pass) {
    Array<float> missed = pass == 0 ? Array<float>(map_.size(), 0.0F) : transform.synthesise(harmonics_);
    for (std::size_t pixel = 0; pixel < map_.size(); pixel += components) {
      for (std::size_t i = pixel; i < pixel + components; ++i) {
        missed[i] =
            (std::isnan(map_[i]) ? 0 : static_cast<float>(map_[i] - (i == pixel ? mean_ : 0))) - missed[i];
      }
    }
    const Harmonics correction = transform.analyse(missed, components);
    for (std::size_t i = 0; i < correction.values.size(); ++i) harmonics_.values[i] += correction.values[i];
    progress.advance();
  }
}

Array<float> MapSmoother::smoothed(double fwhm_arcmin) const {
  // Detail finer than lmax is scaled by the window's last value, not lost, so that a beam far smaller than
  // a pixel leaves the map as it is.
  const int components = harmonics_.components;
  Harmonics filtered = harmonics_;
  std::vector<double> kept(components);
  for (int c = 0; c < components; ++c) {
    std::vector<double> window = beam_window(fwhm_arcmin, filtered.lmax, c);
    kept[c] = window.back();
    for (double& value : window) value -= kept[c];
    filtered.filter(c, window);
  }
  Array<float> result =
      SphereTransform(comm_, grid_, comm_.slab_of(grid_.pixel_count()), filtered.lmax).synthesise(filtered);
  for (std::size_t pixel = 0; pixel < map_.size(); pixel += components) {
    for (int c = 0; c < components; ++c) {
      const double mean = c == 0 ? mean_ : 0;
      result[pixel + c] += static_cast<float>(mean + kept[c] * (map_[pixel + c] - mean));
    }
  }
  return result;
}

double MapSmoother::resting_bytes(const Grid& grid, int components, double least_fwhm_arcmin, int ranks) {
  return 4.0 * components * grid.pixel_count() / ranks +
         Harmonics::bytes(smoothing_lmax(grid, least_fwhm_arcmin), components);
}

double MapSmoother::memory_bytes(const Grid& grid, int components, double least_fwhm_arcmin, int ranks) {
  return resting_bytes(grid, components, least_fwhm_arcmin, ranks) +
         SphereTransform::memory_bytes(grid, smoothing_lmax(grid, least_fwhm_arcmin), components, ranks);
}

}  // namespace ringscan
