#pragma once

#include <gtest/gtest.h>

#include <random>
#include <vector>

#include "solve/map_maker.hpp"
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
  int detectors = 1;  ///< They take the segments in turn.
  int segments = 7;
  int baselines_per_segment = 3;
  int length = 31;
  double flagged = 0;
  bool closed = true;
  NoiseSpectrum noise{};
  int dwell = 1;  ///< Samples in a row that share a pixel.
  int twins = 1;  ///< Segments in a row that share their pixels.
  NoiseSpectrum common{};
  int spins = 1;
  std::vector<Sample> samples{};

  int baselines() const { return segments * baselines_per_segment; }

  ToyScan& draw() {
    std::mt19937 random(1);
    std::uniform_real_distribution<double> uniform;
    std::vector<int> fines;
    for (int segment = 0; segment < segments; ++segment) {
      const double segment_sigma = sigmas == Sigmas::equal ? 2 : 1 + uniform(random);
      for (int i = 0; i < length; ++i) {
        int fine = static_cast<int>(uniform(random) * 4 * grid.pixel_count());
        if (i % dwell != 0) fine = fines.back();
        if (segment % twins != 0) fine = fines[fines.size() - length];
        fines.push_back(fine);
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

  /// This rank's segments. The streams are the values and their squares.
  class Source final : public SampleSource {
   public:
    explicit Source(const ToyScan& scan) : scan_(scan), values_(scan.length), squares_(scan.length) {
      timeline_.grid = timeline_.crossing_grid = scan.grid;
      if (scan.finer) timeline_.crossing_grid.level *= 2;
      timeline_.polarised = scan.polarised;
      const Slab mine = world().slab_of(scan.segments);
      for (int64_t k = mine.begin; k < mine.end; ++k) {
        const int64_t index = k / scan.detectors;
        timeline_.add_segment({static_cast<int32_t>(k % scan.detectors),
                               index,
                               {},
                               1,
                               scan.closed,
                               scan.noise,
                               scan.common,
                               static_cast<double>(index * scan.length * scan.spins),
                               scan.spins},
                              scan.length, scan.baselines_per_segment);
      }
      first_segment_ = mine.begin;
    }

    const Timeline& timeline() const override { return timeline_; }
    std::span<const Sample> samples(std::size_t segment) const {
      return std::span(scan_.samples).subspan((first_segment_ + segment) * scan_.length, scan_.length);
    }

    void place(std::size_t segment, Placement& placement) override {
      const std::span<const Sample> own = samples(segment);
      placement.resize(timeline_, scan_.length);
      placement.white = {own.front().sigma};
      for (int i = 0; i < scan_.length; ++i) {
        placement.pixel[i] = own[i].pixel;
        if (scan_.finer) placement.crossing_pixel[i] = own[i].crossing_pixel;
        if (scan_.polarised) placement.q[i] = own[i].q;
        if (scan_.polarised) placement.u[i] = own[i].u;
        if (scan_.sigmas == Sigmas::by_sample) placement.white.of_sample.push_back(own[i].sigma);
      }
    }

    Values values(std::size_t segment) override {
      for (int i = 0; i < scan_.length; ++i) {
        values_[i] = samples(segment)[i].value;
        squares_[i] = values_[i] * values_[i];
      }
      return SegmentValues<double>{values_, squares_};
    }

   private:
    const ToyScan& scan_;
    Timeline timeline_;
    int64_t first_segment_ = 0;
    std::vector<double> values_, squares_;
  };

  struct Result {
    std::vector<double> baselines;
    std::vector<double> map;  ///< Destriped, in shape (pixels, stokes).
    double pairs;
    int groups;
  };

  void bin(MapMaker& map_maker, int streams, Destriping& work) const {
    Source source(*this);
    map_maker.bin(source, streams, work);
  }

  Result destripe(MapMakerOptions options) const {
    options.solver.tolerance = 1e-13;
    Source source(*this);
    MapMaker map_maker(world(), source, options);
    Destriping work;
    bin(map_maker, 1, work);
    map_maker.destripe({&work, 1});
    return {world().concatenate<double>(work.equations.solution),
            world().concatenate<double>(work.destriped.values), map_maker.counts().pairs,
            static_cast<int>(map_maker.offsets().null_space().group_count())};
  }
};

inline void expect_near(std::span<const double> actual, std::span<const double> expected,
                        double tolerance = 1e-9) {
  ASSERT_EQ(actual.size(), expected.size());
  for (std::size_t i = 0; i < actual.size(); ++i)
    EXPECT_NEAR(actual[i], expected[i], tolerance) << "at " << i;
}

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
