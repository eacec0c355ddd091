#pragma once

#include <random>
#include <vector>

#include "mapping/map_maker.hpp"
#include "support/files.hpp"

namespace ringscan::test {

/// A small random scan that every rank knows whole, so that tests can solve it literally.
struct ToyScan {
  struct Sample {
    int baseline;
    int pixel;  ///< Negative where flagged.
    int crossing_pixel;
    double sigma;
    float q;
    float u;
    double value;
  };
  enum class Sigmas { equal, by_segment, by_sample };

  Grid grid{GridKind::healpix, 1};
  bool finer = false;
  bool polarised = false;
  Sigmas sigmas = Sigmas::equal;
  int segments = 7;
  int baselines_per_segment = 3;
  int length = 31;
  double flagged = 0;
  bool closed = true;
  NoiseSpectrum noise{};
  std::vector<Sample> samples{};

  int baselines() const { return segments * baselines_per_segment; }

  ToyScan& draw() {
    std::mt19937 random(1);
    std::uniform_real_distribution<double> uniform;
    for (int segment = 0; segment < segments; ++segment) {
      const double segment_sigma = sigmas == Sigmas::equal ? 2 : 1 + uniform(random);
      for (int i = 0; i < length; ++i) {
        const int fine = static_cast<int>(uniform(random) * 4 * grid.pixel_count());
        const int pixel = uniform(random) < flagged ? -1 : fine / 4;
        const double angle = 6.283 * uniform(random);
        samples.push_back({segment * baselines_per_segment + ((i + 1) * baselines_per_segment - 1) / length,
                           pixel, finer && pixel >= 0 ? fine : pixel,
                           sigmas == Sigmas::by_sample ? 0.5 + 3 * uniform(random) : segment_sigma,
                           static_cast<float>(std::cos(angle)), static_cast<float>(std::sin(angle)),
                           pixel < 0 ? 1e6 : uniform(random)});
      }
    }
    return *this;
  }

  Samples my_samples() const {
    Samples mine;
    mine.grid = mine.crossing_grid = grid;
    if (finer) mine.crossing_grid.level *= 2;
    mine.polarised = polarised;
    const Slab slab = world().slab_of(segments);
    for (int64_t segment = slab.begin; segment < slab.end; ++segment) {
      mine.add_segment({0, segment, {}, samples[segment * length].sigma, 1, closed, noise}, length,
                       baselines_per_segment);
      for (const Sample& sample : std::span(samples).subspan(segment * length, length)) {
        mine.pixel.push_back(sample.pixel);
        if (finer) mine.crossing_pixel.push_back(sample.crossing_pixel);
        if (sigmas == Sigmas::by_sample) mine.sigma.push_back(sample.sigma);
        if (polarised) mine.q.push_back(sample.q);
        if (polarised) mine.u.push_back(sample.u);
      }
    }
    return mine;
  }

  struct Result {
    std::vector<double> baselines;
    std::vector<double> map;  ///< Destriped, in shape (pixels, stokes).
    double pairs;
    int groups;
  };

  /// Bins the values and, as a second stream, their squares.
  void bin(MapMaker& map_maker, int streams, Destriping& work) const {
    std::vector<double> values(length), squares(length);
    const StreamSource<double> source = [&](std::size_t k) {
      for (int i = 0; i < length; ++i) {
        values[i] = samples[map_maker.samples().segments[k].index * length + i].value;
        squares[i] = values[i] * values[i];
      }
      return SegmentValues<double>{values, squares};
    };
    map_maker.bin(source, streams, work);
  }

  Result destripe(MapMakerOptions options) const {
    options.solver.tolerance = 1e-13;
    MapMaker map_maker(world(), my_samples(), options);
    Destriping work;
    bin(map_maker, 1, work);
    map_maker.destripe({&work, 1});
    return {world().concatenate<double>(work.equations.solution),
            world().concatenate<double>(work.destriped.values), map_maker.system().terms().front().pairs(),
            static_cast<int>(map_maker.system().null_space().group_sizes().size())};
  }
};

using Matrix = std::vector<std::vector<double>>;

/// Gauss-Jordan elimination without pivoting, as the paper's matrix allows.
inline std::vector<double> eliminate(Matrix matrix, std::vector<double> rhs) {
  for (std::size_t pivot = 0; pivot < rhs.size(); ++pivot) {
    for (std::size_t row = 0; row < rhs.size(); ++row) {
      if (row == pivot) continue;
      const double factor = matrix[row][pivot] / matrix[pivot][pivot];
      for (std::size_t column = pivot; column < rhs.size(); ++column)
        matrix[row][column] -= factor * matrix[pivot][column];
      rhs[row] -= factor * rhs[pivot];
    }
  }
  for (std::size_t row = 0; row < rhs.size(); ++row) rhs[row] /= matrix[row][row];
  return rhs;
}

}  // namespace ringscan::test
