#pragma once

#include <functional>

#include "mapping/harmonic_system.hpp"
#include "mapping/solver.hpp"
#include "parallel/sky_map.hpp"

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

/// One set of streams on its way through the map-maker. Reusing one saves its allocations.
struct Destriping {
  SkyMap total;  ///< M_T, from the first stream.
  SkyMap white;  ///< M_W, from the second if there is one.
  /// Once solved, `solution` is the baselines. For the optimal method they are the means of the noise that
  /// it found, and `stripes` is the map of that noise.
  Equations equations;
  SkyMap stripes;
};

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

  /// Averages one stream or two, and forms the first one's right-hand side.
  template <class T>
  void bin(const StreamSource<T>& source, int streams, Destriping& work);
  /// Finds the baselines and checks them against the system. The direct solver is faster on a batch.
  void solve(std::span<Destriping> batch);
  /// M_D: the first stream's average, less its baselines.
  void destripe(const Destriping& work, SkyMap& map) const;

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
  void form_rhs(const Array<double>& baseline_sums, Destriping& work);
  void check_solution(Equations& equations) const;
  void reduce_to_baselines(Destriping& work);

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
  Array<double> partial_rhs_;
  Array<double> crossing_sums_;
};

}  // namespace ringscan
