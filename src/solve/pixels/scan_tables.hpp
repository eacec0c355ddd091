#pragma once

#include "solve/pixels/pixel_covariance.hpp"
#include "sphere/grids/sky_map.hpp"

namespace ringscan {

/// The size of the crossings, as a job reports it.
struct TableCounts {
  /// The pairs of samples, on all ranks, that share a crossing pixel and lie on different baselines.
  double pairs = 0;
  /// The entries of this rank's part of the crossings' table.
  int64_t entries = 0;
  /// The crossing pixels that this rank owns.
  int64_t pixels = 0;
};

/// A scan has a hit table for the map and one for the crossings. Mostly one table serves as both.
enum class Table { map, crossings };

/// Says where a scan's samples fall, in the map and in the crossings, and leads streams into those pixels.
/// `PixelTables` keeps the hit table with the owners of the pixels, and `TimeTables` with the owners of the
/// samples. All ranks make the calls that exchange sums together.
class ScanTables {
 public:
  ScanTables() = default;
  ScanTables(const ScanTables&) = delete;
  ScanTables& operator=(const ScanTables&) = delete;
  virtual ~ScanTables() = default;

  virtual const Timeline& timeline() const = 0;
  /// The white noise E of each segment, or the least of its samples'.
  virtual std::span<const double> segment_sigmas() const = 0;
  /// Returns the routes between this rank's samples and the pixels of the map.
  virtual const PixelRoutes& routes() const = 0;
  /// The white-noise covariance of the map's pixels on this rank.
  virtual const PixelCovariance& covariance() const = 0;
  /// Returns the map's binner, followed by one for each table that the crossings have of their own. The last
  /// binner is therefore always one of the crossings.
  virtual std::span<Binner> binners() = 0;

  using ValuesObserver = std::function<void(const Values&)>;
  /// Adds a segment of the source to the map's binner, and shows its values to `observe`. If `baseline_sums`
  /// is given, the segment also goes into those sums and into the binners of the crossings.
  virtual void add(SampleSource& source, std::size_t segment, const ValuesObserver& observe,
                   double* baseline_sums) = 0;

  /// Whether a slot and weights are kept for each sample. If they are not, `view` may have the source place
  /// the samples again.
  virtual bool holds_samples() const = 0;
  /// Says how a segment's samples enter a table, until the next call. Where samples are not held, they are
  /// placed by the source that the tables were built from, which must then still exist.
  virtual SegmentView view(std::size_t segment, Table table) = 0;
  /// Says how a segment's samples enter the crossings, until the next call. Where samples are not held, they
  /// are placed by `source`, so the source that the tables were built from need not exist.
  virtual SegmentView crossings_of(SampleSource& /*source*/, std::size_t segment) {
    return view(segment, Table::crossings);
  }
  /// Whether the samples of each of this rank's segments all weigh the same in the crossings.
  virtual bool weighs_evenly() const = 0;
  /// Returns the factor g by which each slot of the crossings weighs its samples, followed by a zero for
  /// flagged samples. The result is empty where all factors are 1.
  virtual std::span<const double> slot_gain() const = 0;
  /// Returns the weight in the crossings of each of this rank's baselines. All ranks call it together.
  virtual Array<double> baseline_weights() const = 0;

  /// Returns the number of unflagged samples in each pixel of the map. All ranks call it together.
  virtual SkyMap hits() = 0;
  /// Measures the crossings. All ranks call it together.
  virtual TableCounts counts() = 0;

  const Comm& comm() const { return routes().comm; }
  /// Whether the map's table also serves as that of the crossings.
  bool crossings_share_table() { return binners().size() == 1; }
  /// Returns a map of this rank's pixels that has no values yet.
  SkyMap empty_map() const { return {routes().grid, routes().pixels, routes().stokes, {}}; }

  /// Calls `work(segment)` for each of this rank's segments, in a pass that asks for their views. Placing
  /// samples again can fail, and all ranks then throw together.
  template <class Work>
  void for_each_segment(Work work) const {
    const auto pass = [&] {
      for (std::size_t k = 0, count = timeline().segments.size(); k < count; ++k) work(k);
    };
    holds_samples() ? pass() : comm().together(pass);
  }

  /// The matrix K that turns the sums in a crossing pixel of this rank into its sky, or null if the pixel
  /// takes no part in the fit.
  const double* coupling(int64_t pixel) const {
    const double* matrix = couplings_ + pixel * coupling_size_;
    return *matrix != 0 && (unmasked_.empty() || unmasked_[pixel]) ? matrix : nullptr;
  }
  /// Multiplies sums in the crossing pixels by K, and brings that sky to the slots. It lasts until the binner
  /// of the crossings starts again.
  const double* fetch_coupled(const Array<double>& pixel_sums);
  /// Adds up in their pixels the sums that the binner of the crossings holds, multiplies them by K, and
  /// brings that sky back to the slots. It lasts until that binner starts again.
  const double* couple_binned();
  /// Returns the sums of the stream that was binned last, in the pixels of one term of the crossings. They
  /// are `map_sums` where the crossings share the map's table, and otherwise last until the next call.
  const Array<double>& crossing_sums(std::size_t term, const Array<double>& map_sums);

  /// Turns weighted sums in the map's pixels into averages. A pixel that was not solved becomes NaN.
  void normalise(SkyMap& sums) const;
  /// Returns the paper's M_S, which is the standard deviation of the white noise in each pixel.
  SkyMap sensitivity() const;

 protected:
  /// Sets what `coupling` returns. `matrices` has the K of each of this rank's crossing pixels, with zeros
  /// for those that were not solved, and is not copied. `unmasked` says which pixels a mask keeps, or is
  /// empty.
  void set_couplings(const double* matrices, std::vector<bool> unmasked) {
    couplings_ = matrices;
    coupling_size_ = matrix_size(timeline().stokes());
    unmasked_ = std::move(unmasked);
  }

 private:
  const double* couplings_ = nullptr;
  int coupling_size_ = 1;
  std::vector<bool> unmasked_;
  Array<double> crossing_sums_;
};

}  // namespace ringscan
