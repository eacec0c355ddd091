#pragma once

#include "solve/large_levels.hpp"
#include "solve/solvers/lane_solver.hpp"
#include "solve/solvers/offset_noise.hpp"

namespace ringscan {

/// The expected size of a map-maker's work on the busiest rank.
struct MappingLoad {
  TableLoad map, crossings;
  int own_tables = 0;  ///< Of the crossings, beside the map's.
  CrossingLayout layout = CrossingLayout::pixels;
  bool pairs = false;
  bool masked = false;
  double baselines = 0;   ///< Of all ranks.
  double amplitudes = 0;  ///< Of this rank's templates.
  double segments = 0;    ///< Of this rank.
  bool prior = false;
  bool averaged = false;  ///< Over a ring's spins.
  int batch = 1;          ///< Realisations that are solved together.
};

struct MappingBytes {
  double kept;      ///< By the tables.
  double building;  ///< Added while they are built.
  double binning;   ///< Added once streams pass through them.
  double solving;   ///< Added by the unknowns, without any matrix.
};

/// One source's part in a pass.
struct Feed {
  SampleSource& source;
  int streams;
  Destriping& work;
  bool averaged = false;  ///< It is not to be destriped, and `work.total` becomes its plain average.
};

/// Holds all that depends on the scan alone, and turns streams into maps. Construction and the calls that
/// take streams are collective, and each source must place its samples as the first did.
class MapMaker {
 public:
  MapMaker(const Comm& comm, SampleSource& stated, const MapMakerOptions& options);

  /// The plain weighted average of the source's first stream in each pixel.
  SkyMap average(SampleSource& source);
  /// Sums one stream or two into `work`.
  void bin(SampleSource& source, int streams, Destriping& work);
  /// Several in one pass, which places each segment once and holds sums for each feed. It serves fits that
  /// keep nothing of a segment, as in the `streamed` layout. Once `hurried` is true on any rank, only the
  /// first is completed. Returns how many were.
  std::size_t bin(std::span<const Feed> feeds, const std::function<bool()>& hurried = {});
  /// Solves for what has been binned, checks the solutions against the system, and completes the maps. A
  /// batch shares its passes over the hit table, the direct solver's factor, or the optimal method's samples.
  void destripe(std::span<Destriping> batch);
  /// Takes what was fitted in `work` from a segment's values.
  void subtract_fitted(std::size_t segment, const Destriping& work, std::span<double> values);
  /// Whether destriping `work` did more harm than good.
  OffsetNoise offset_noise(const Destriping& work) const;

  const Comm& comm() const { return tables_->comm(); }
  ScanTables& tables() const { return *tables_; }
  const OffsetSystem& offsets() const { return *offsets_; }
  const TableCounts& counts() const { return counts_; }
  /// The sets of baselines whose offsets from each other neither crossings nor a prior fix. Collective.
  int64_t unconnected_groups() const;
  CrossingWeights weights() const { return weights_; }
  SolverMethod solver_method() const { return options_.method; }
  CrossingLayout layout() const { return options_.layout; }

  static MappingBytes bytes(const MappingLoad& load);

 private:
  /// Takes large levels out of the right-hand side, or forgets them where that does not shrink it.
  void set_levels_aside(Destriping& work);
  /// Takes them from the map, once the solution has been.
  void subtract_levels(Destriping& work);
  void solve(std::span<Destriping> batch);
  /// Solves those that lanes can, and takes them off the list.
  void solve_in_lanes(std::vector<Equations*>& batch);

  SolverOptions options_;
  bool has_prior_, has_mask_;
  CrossingWeights weights_;
  std::unique_ptr<ScanTables> tables_;
  std::unique_ptr<OffsetSystem> offsets_;
  TableCounts counts_;
  std::unique_ptr<Fit> fit_;
  std::unique_ptr<Fit> replaced_offsets_;  ///< The plain fit, where templates have taken its place.
  std::optional<LargeLevels> large_levels_;
  std::unique_ptr<Solver> solver_;
  bool tries_lanes_ = true;
  std::optional<LaneSolver> lane_solver_;  ///< Made for the first batch.
};

}  // namespace ringscan
