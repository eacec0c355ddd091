#pragma once

#include <exception>
#include <functional>

#include "solve/map_maker.hpp"

namespace ringscan {

/// Starts another pass over the same streams, and returns their source. All ranks must call it together.
using Replay = std::function<SampleSource&()>;

/// Streams in double precision that serve any number of passes.
class RepeatedStreams : public SampleSource {
 public:
  /// All ranks must call this together before each pass.
  virtual void start_pass() = 0;
  /// A segment's values, which the caller may change. They are valid until the next call.
  virtual std::span<double> series(std::size_t segment) = 0;

  /// Bins the streams from sums that stand for their samples, and returns false if they have none.
  virtual bool bin_from_sums(Destriping& /*work*/) { return false; }

  Values values(std::size_t segment) final { return SegmentValues<double>{series(segment)}; }
};

/// One segment, as the map-maker has fitted it.
struct FittedSegment {
  std::size_t number;
  const Segment& segment;
  /// This says where the samples fall in the table of the crossings.
  const SegmentView& view;
  /// A sample that takes no part in the fit has a weight of zero.
  std::span<const double> weights;
  /// This is the destriped map, read at each sample.
  std::span<double> sky;
  /// These are the values less the sky and the fitted offsets.
  std::span<double> residual;
};

/// Finds the weight of each sample of a segment in the crossings, whose `view` this is. It is zero where a
/// sample takes no part.
void find_weights(const ScanTables& tables, const SegmentView& view, std::size_t segment,
                  Array<double>& weights);

/// Reads a sky that is given in each slot of the crossings at a segment's samples.
void scan_slots(const SegmentView& view, int64_t stokes, const double* slot_sky, std::span<double> sky);

/// What is at fault if a solve does not converge. If it is the streams, that is a `FitFailure`.
enum class Blame { settings, streams };

/// One member of a batch: its streams, and what the map-maker makes of them.
struct MappedStreams {
  RepeatedStreams& streams;
  Destriping& work;
};

/// Parts streams into the sky, the offsets and what is left. All ranks must make each call together.
///
/// The members of a batch share their solves. In the `streamed` layout they share each pass as well, so each
/// needs a source of its own.
class Residuals {
 public:
  using Members = std::span<const MappedStreams>;

  explicit Residuals(MapMaker& map_maker) : map_maker_(map_maker) {}

  void bin(Members batch);
  /// Solves for what has been binned, and completes the maps.
  void destripe(Members batch);
  /// Bins and destripes one set of streams.
  void fit(RepeatedStreams& streams, Destriping& work, Blame blame);
  /// Bins and destripes a batch. Returns for each member the `FitFailure` of its own solve, or null.
  std::vector<std::exception_ptr> fit_each(Members batch);

  /// Shows each segment of each destriped member to `visit`, which may change the sky and the residual. If
  /// `is_wanted` is given, the streams must bear skipping the segments that it turns down.
  void for_each(Members batch, const std::function<void(std::size_t member, const FittedSegment&)>& visit,
                const std::function<bool(std::size_t segment)>& is_wanted = {});
  void for_each(RepeatedStreams& streams, Destriping& work,
                const std::function<void(const FittedSegment&)>& visit) {
    for_each(std::array{MappedStreams{streams, work}},
             [&](std::size_t /*member*/, const FittedSegment& fitted) { visit(fitted); });
  }
  /// The sky of a destriped member in each slot of the crossings, for `scan_slots`.
  Array<double> copy_slot_sky(const MappedStreams& member);

 private:
  /// Sharing a pass pays only where the samples must be placed again, and it costs sums for each member.
  std::size_t members_per_pass(Members batch) const {
    return map_maker_.layout() == CrossingLayout::streamed ? batch.size() : 1;
  }
  /// Returns the sky in each slot. It lies in a binner's buffer, and lasts until that binner is used again.
  const double* fetch_slot_sky(const MappedStreams& member);

  MapMaker& map_maker_;
  Array<double> weights_, sky_;
};

}  // namespace ringscan
