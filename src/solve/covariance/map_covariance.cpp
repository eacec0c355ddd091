#include "solve/covariance/map_covariance.hpp"

#include "base/timer.hpp"
#include "solve/covariance/segment_sums.hpp"

namespace ringscan {
namespace {

int64_t unknowns_of(const MapGrids& grids) {
  return grids.stokes() *
         (grids.grid.pixel_count() + (grids.has_finer_crossings() ? grids.crossing_grid.pixel_count() : 0));
}

MapMaker& with_covariance_defined(MapMaker& map_maker, const MapMakerOptions& options) {
  const auto refuse = [&](bool condition, const char* reason) {
    if (map_maker.comm().any(condition))
      throw CollectiveError(InputError("there is no covariance {}", reason));
  };
  ScanTables& tables = map_maker.tables();
  const int64_t groups = map_maker.offsets().null_space().group_count();
  // With unequal levels, the weights of pairs are those of no fit by least squares to one sky.
  refuse(tables.binners().size() > 2, "for destripe.weights = pairs with unequal noise levels; use ml");
  // Each further group would have an arbitrary zero level of its own.
  refuse(groups == 0 || (groups > 1 && !options.prior),
         "unless the crossings tie all baselines together; use longer ones, or destripe.prior");
  return map_maker;
}

}  // namespace

void MapCovariance::require_coarse(const MapGrids& grids) {
  constexpr int64_t kMostPixels = int64_t{12} * 32 * 32;
  for (const auto& [section, grid] : {std::pair{"map", grids.grid}, {"destripe", grids.crossing_grid}}) {
    if (grid.pixel_count() <= kMostPixels) continue;
    const int64_t rows = grids.stokes() * grid.pixel_count();
    throw InputError(
        "{}.{} is {}, so the covariance would take a matrix of {} x {}, or {:.1f} GB. The finest is {}",
        section, grid.level_name(), grid.level, rows, rows,
        sizeof(double) * std::pow(static_cast<double>(rows), 2) / 1e9,
        grid.kind == GridKind::healpix ? "Nside 32" : "resolution 6");
  }
}

double MapCovariance::bytes(const MapGrids& grids, int ranks) {
  constexpr double kBytesOfSamplesUnderWay = 60e6;
  return 2 * BlockLayout().bytes(unknowns_of(grids), ranks) + kBytesOfSamplesUnderWay;
}

// With the terms of `SegmentSums`, the map m of the data d solves A m = P' W d, where A = P' W P. So its
// covariance is A^-1 (P' W N W P) A^-1, which is formed in double precision.
MapCovariance::MapCovariance(MapMaker& map_maker, const MapMakerOptions& options, SampleSource& source,
                             std::vector<double> detector_sigmas)
    : segments_(with_covariance_defined(map_maker, options), source,
                options.method == DestripeMethod::optimal, std::move(detector_sigmas)),
      stokes_(map_maker.tables().timeline().stokes()),
      covariance_(map_maker.comm(), int64_t{stokes_} * segments_.unknown_pixels()) {
  const StageTimer timer("covariance");
  DistributedMatrix matrix(map_maker.comm(), covariance_.size());
  const Timeline& timeline = map_maker.tables().timeline();
  SharedNoise shared(map_maker.comm(), timeline, options.method == DestripeMethod::optimal);
  const PredictedSlopes slopes(shared.members(), segments_.has_crossings(), options);
  OffsetSeries offsets(shared, slopes, matrix.size(), options.prior);
  SegmentSums sums({options, mission_span_s(map_maker.comm(), timeline), slopes}, segments_.unknown_pixels(),
                   matrix, covariance_, shared, offsets);
  segments_.for_each(shared, [&](std::span<WeighedSegment> group) { sums.add(group); });
  offsets.add_to(matrix, covariance_);
  // The matrix was summed in single precision, so a smaller share of its diagonal is rounding.
  constexpr double kLeastPivot = 3e-7;
  std::vector<double> least_pivots = matrix.diagonal();
  for (double& each : least_pivots) each *= kLeastPivot;
  if (matrix.factorise(least_pivots)) {
    throw CollectiveError(
        Failure("the baselines can mimic some pattern of the sky wholly, so its noise has no bound. {}",
                ill_posed_advice(stokes_ > 1)));
  }
  matrix.enclose_in_inverse(covariance_);
}

void MapCovariance::for_each_row(const std::function<void(int64_t, std::span<const double>)>& visit) {
  const std::vector<int32_t>& unknowns = segments_.map_unknowns();
  std::vector<int64_t> rows(covariance_.size(), -1);
  for (int64_t row = 0; row < size(); ++row) {
    const int32_t pixel = unknowns[row % std::ssize(unknowns)];
    if (pixel >= 0) rows[int64_t{pixel} * stokes_ + row / std::ssize(unknowns)] = row;
  }
  const double unit = std::pow(segments_.sigma_unit(), 2);
  // A line of the cache holds the elements of so many rows.
  constexpr int64_t kRowsAtOnce = 8;
  std::vector<double> values(kRowsAtOnce * size(), 0);
  for (const Slab block : covariance_.blocks()) {
    const Array<double> columns = covariance_.gather_block(block);
    for (int64_t first = block.begin; first < block.end && covariance_.owns(first); first += kRowsAtOnce) {
      const int64_t count = std::min(kRowsAtOnce, block.end - first);
      for (int64_t k = 0; k < covariance_.size(); ++k) {
        for (int64_t j = 0; j < count && rows[k] >= 0; ++j)
          values[j * size() + rows[k]] = unit * columns[k * block.size() + first - block.begin + j];
      }
      for (int64_t j = 0; j < count; ++j) {
        if (rows[first + j] >= 0) visit(rows[first + j], std::span(values).subspan(j * size(), size()));
      }
    }
  }
}

}  // namespace ringscan
