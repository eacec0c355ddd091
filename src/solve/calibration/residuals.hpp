#pragma once

#include <functional>

#include "solve/map_maker.hpp"

namespace ringscan {

/// Streams in double precision, which can be had again.
class RepeatedStreams : public SampleSource {
 public:
  /// Collective.
  virtual void start_pass() = 0;
  /// Valid until the next call, and the caller's to change.
  virtual std::span<double> series(std::size_t segment) = 0;

  Values values(std::size_t segment) final { return SegmentValues<double>{series(segment)}; }
};

/// One segment, as the map-maker has fitted it.
struct FittedSegment {
  std::size_t number;
  const Segment& segment;
  const SegmentView& view;          ///< Of the crossings.
  std::span<const double> weights;  ///< Zero where a sample takes no part.
  std::span<double> sky;            ///< P m.
  std::span<double> residual;       ///< The values less the sky and the fitted offsets.
};

/// The weight of each sample of a segment in the crossings, whose `view` this is. It is zero where a sample
/// takes no part.
void find_weights(const ScanTables& tables, const SegmentView& view, std::size_t segment,
                  Array<double>& weights);

/// What is at fault if a solve does not converge. If it is the streams, that is a `FitFailure`.
enum class Blame { settings, streams };

/// Parts streams into the sky, the offsets and what is left.
class Residuals {
 public:
  explicit Residuals(MapMaker& map_maker) : map_maker_(map_maker) {}

  /// Bins and destripes the streams. Collective.
  void fit(RepeatedStreams& streams, Destriping& work, Blame blame);
  /// Shows each segment of a fit to `visit`, which may change its spans. Collective.
  void for_each(RepeatedStreams& streams, const Destriping& work,
                const std::function<void(const FittedSegment&)>& visit);
  /// The sky that `for_each` showed last, in each slot of the crossings.
  Array<double> slot_sky() const;
  /// Reads that at a segment's samples.
  void scan(const SegmentView& view, const double* slot_sky, std::span<double> sky) const;

 private:
  void fetch_sky(RepeatedStreams& streams, const Destriping& work);

  MapMaker& map_maker_;
  const double* slot_sky_ = nullptr;  ///< In a binner's buffer.
  Array<double> weights_, sky_;
};

}  // namespace ringscan
