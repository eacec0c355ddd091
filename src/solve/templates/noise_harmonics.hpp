#pragma once

#include <map>

#include "solve/offsets/offset_system.hpp"
#include "solve/priors/harmonic_basis.hpp"
#include "solve/priors/steep_noise.hpp"
#include "solve/priors/trends.hpp"
#include "solve/templates/template.hpp"

namespace ringscan {

/// The optimal method's template: each segment's harmonics of the correlated noise, with its spectrum as
/// their prior. The map that is left is then that of generalised least squares.
class NoiseHarmonics final : public Template {
 public:
  /// The harmonics of one spectrum over one segment. The first is the offset.
  struct Modes {
    HarmonicBasis* basis = nullptr;
    Slab amplitudes{};
  };
  /// Offsets that form series in time: the detectors', or the common mode's.
  struct Tie {
    std::vector<int64_t> places;
    SeriesPrior prior;
  };

  /// `offsets` gives the weights and the connected groups. With `whole_prior`, the segments' offsets have a
  /// prior too, and segments of the same time share the harmonics of a common mode. Collective.
  NoiseHarmonics(ScanTables& tables, const OffsetSystem& offsets, bool whole_prior);

  const Array<double>& weights() const override { return weights_; }
  const Array<double>& prior_diagonal() const override { return prior_diagonal_; }
  bool is_orthogonal() const override { return !has_common_mode_; }
  void add(std::size_t segment, std::span<const double> amplitudes, Series series) override;
  void project(std::size_t segment, Series series, std::span<double> amplitudes) override;
  void add_prior(std::span<const double> amplitudes, std::span<double> result) const override;
  std::span<const int64_t> well_crossed() const override {
    return ties_.empty() ? std::span<const int64_t>() : ties_.front().places;
  }
  bool has_preconditioner() const override { return !ties_.empty(); }
  void precondition(std::span<const double> residual, std::span<double> result) const override;
  void remove_null_space(std::span<double> amplitudes) const override;
  std::unique_ptr<LaneSystem> make_lanes(ScanTables& tables, double error) const override;

  /// With no common mode and no trends, these two describe it whole. The second is null without the whole
  /// prior.
  Modes modes_of(std::size_t segment) const { return pieces_[segment].own; }
  const Tie* tied_offsets() const { return ties_.empty() ? nullptr : &ties_.front(); }

  /// The amplitudes for each sample, in a ring of this length or more.
  static double share_of_samples(const NoiseSpectrum& noise, double sample_time_s, int length,
                                 SlowReach reach);

 private:
  struct Piece {
    Modes own;
    int32_t group;  ///< Of its offset, in the null space.
    Modes common{};
    double follower_share = 0;  ///< Of its offset, behind the common one.
  };
  using Priors = std::map<std::tuple<NoiseSpectrum, double, SlowReach, HarmonicBasis*>, std::vector<double>>;

  /// What one of a tie's offsets belongs to.
  struct Member {
    const Segment* segment;
    int64_t length;
    Modes modes;
  };

  const std::vector<double>& precisions_of(const Segment& segment, int64_t length, const NoiseSpectrum& noise,
                                           HarmonicBasis& basis, bool is_predicted, Priors& priors) const;
  Modes append(const Segment& segment, int64_t length, const NoiseSpectrum& noise, bool may_close,
               double mean_weight, double white_weight, Priors& priors);
  void tie(const Timeline& samples, std::span<const double> white_weights, Priors& priors);
  /// Where the noise of any of the runs is steep, adds their `Trends`, and tightens their harmonics' prior.
  void predict_trends(std::span<const SeriesPrior::Run> runs, std::span<const Member> members,
                      Priors& priors);
  /// Calls `work(basis, first modes, second modes or none)` for each transform that a segment needs.
  template <class Work>
  void for_each_transform(std::size_t segment, Work work) const;
  /// Calls `work(own place, common place, the share by which the first follows the second)`.
  template <class Work>
  void for_each_follower(Work work) const;

  const OffsetSystem& offsets_;
  double span_s_;  ///< Of the mission.
  std::map<std::pair<int64_t, bool>, HarmonicBasis> bases_;
  std::vector<Piece> pieces_;  ///< One for each segment.
  std::vector<Tie> ties_;
  std::vector<Trends> trends_;
  bool has_common_mode_ = false;
  Array<double> weights_, prior_diagonal_, coefficients_;
  Array<double> pivots_;  ///< The diagonal that is left once the followers are eliminated.
  mutable Array<double> means_, products_, detrended_, pulls_;
};

}  // namespace ringscan
