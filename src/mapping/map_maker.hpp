#pragma once

#include <functional>

#include "mapping/destriping.hpp"
#include "mapping/harmonic_system.hpp"
#include "mapping/offset_noise.hpp"
#include "mapping/solution_check.hpp"

namespace ringscan {

struct MapMakerOptions {
  DestripeMethod method = DestripeMethod::baselines;
  CrossingWeights weights = CrossingWeights::ml;
  SolverOptions solver{};  ///< `automatic` means matrix-free here.
  double max_condition = 100;
  CrossingMask mask{};
};

/// Gives the values of a segment. It is called for each in order, and its spans need last only until the
/// next call.
template <class T>
using StreamSource = std::function<SegmentValues<T>(std::size_t segment)>;

/// Holds all that depends on the scan alone, and turns streams into maps. Every call is collective.
class MapMaker {
 public:
  MapMaker(const Comm& comm, Samples samples, const MapMakerOptions& options);
  MapMaker(const MapMaker&) = delete;
  MapMaker& operator=(const MapMaker&) = delete;
  ~MapMaker();

  /// The plain weighted average of one stream in each pixel.
  template <class T>
  SkyMap average(const StreamSource<T>& source);

  /// Sums one stream or two into `work`.
  template <class T>
  void bin(const StreamSource<T>& source, int streams, Destriping& work);
  /// Finds the baselines of what has been binned, checks them against the system, and completes the maps. A
  /// batch shares its passes over the hit table and over the direct solver's factor.
  void destripe(std::span<Destriping> batch);
  /// Whether destriping `work` did more harm than good.
  OffsetNoise offset_noise(const Destriping& work) const;

  const Comm& comm() const { return comm_; }
  /// The cuts and the Stokes weights; the pixels have gone into the tables.
  const Samples& samples() const { return samples_; }
  const HitTable& table() const { return *table_; }
  const PixelCovariance& covariance() const { return *covariance_; }
  const NormalSystem& system() const { return *system_; }
  SolverMethod solver_method() const { return solver_options_.method; }
  /// The paper's M_S: the white noise of each pixel.
  SkyMap sensitivity() const;

 private:
  SkyMap empty_map() const { return {table_->grid, table_->pixels, table_->stokes, {}}; }
  void normalise(SkyMap& sums) const;
  const LinearSystem& solved_system() const;
  std::span<const double> row_sizes() const;
  SolutionCheck solution_check() const;
  bool crossings_share_table() const { return binners_.size() == 1; }
  void start_rhs(Destriping& work);
  void finish_rhs(std::span<Destriping> batch) const;
  void solve(std::span<Destriping> batch);

  void subtract_noise(Destriping& work);
  SkyMap map_of(std::span<const double> solution) const;

  Comm comm_;
  Samples samples_;
  SolverOptions solver_options_;
  std::shared_ptr<const HitTable> table_;
  std::shared_ptr<const PixelCovariance> covariance_;
  std::optional<NormalSystem> system_;
  std::optional<HarmonicSystem> harmonics_;  ///< Solved in place of `system_` by the optimal method.
  std::unique_ptr<Solver> solver_;
  /// The map's binner, then one for each term of the crossings that has a table of its own.
  std::vector<Binner> binners_;

  Array<double> crossing_sums_;
};

}  // namespace ringscan
