#pragma once

#include "solve/normal/normal_matrix.hpp"
#include "solve/pixels/scan_tables.hpp"

namespace ringscan {

enum class Precision { single, full };

/// A normal matrix whose amplitudes stay with their samples, so that no rank sees another's.
///
/// A product has three steps. It bins the template into this rank's slots, has the owners of the pixels turn
/// those sums into a sky, and scans that sky back onto the amplitudes. Subclasses give the first and the
/// last.
class SlotMatrix : public NormalMatrix {
 public:
  void apply(Batch<const double> x, Batch<double> y) const override;
  PerLane apply_rounded(Batch<const float> x, Batch<float> y, double factor) const final;
  void subtract(std::span<Destriping> batch) override;
  SkyMap map_of(std::span<const double> amplitudes) final;

  /// What solving in lanes takes for the sums.
  static double lane_bytes(const TableLoad& crossings) {
    return sizeof(float) * lane_count() * crossings.stokes * crossings.slots *
           (1 + crossings.foreign_share());
  }

 protected:
  /// The tables must outlive the matrix. Solutions are mapped in `map_precision`.
  SlotMatrix(ScanTables& tables, Precision map_precision) : tables_(tables), map_precision_(map_precision) {}

  void multiply(std::span<const double> x, std::span<double> y, Precision precision) const;

  /// The matrix is a sum of so many terms, each with weights w of its own and the same slots.
  virtual std::size_t term_count() const { return 1; }
  /// Adds P' w T x to the binner of the crossings.
  virtual void bin(std::size_t term, std::span<const double> x, Precision precision,
                   Binner& binner) const = 0;
  /// Sets y = T' w (T x - P sky), where the sky is given in the slots. Any term but the first only subtracts
  /// its sky.
  virtual void scan(std::size_t term, const double* sky, std::span<const double> x, Precision precision,
                    std::span<double> y) const = 0;
  /// Adds P' w T x to the binner of the map, and sets `means` to the mean of T x over each baseline.
  virtual void bin_for_map(std::span<const double> x, Precision precision, Binner& binner,
                           Array<double>& means) const = 0;

  /// Whether a subclass has the next two functions. It must be the same on all ranks.
  virtual bool has_lanes() const { return false; }
  /// These two are `bin` and `scan` for `lane_count()` lanes, with the weights multiplied by `factor`. Sums
  /// and skies have the shape (slots + 1, stokes, lanes). `scan_lanes` returns this rank's part of x' y.
  virtual void bin_lanes(std::size_t /*term*/, const float* /*x*/, double /*factor*/, float* /*sums*/) const {
  }
  virtual PerLane scan_lanes(std::size_t /*term*/, const float* /*sky*/, const float* /*x*/,
                             double /*factor*/, float* /*y*/) const {
    return {};
  }
  /// Precedes the first product in lanes, and any with another factor. It needs no other rank.
  virtual void prepare_lanes(double factor) const;

  /// Makes room in `lanes_` for a table's sums in a full register of floats or of doubles.
  void reserve_slots(const PixelRoutes& routes) const;
  /// Turns the sums in the slots of the crossings into their sky, divided by the factor.
  template <class Real>
  void couple_slots(Real* sums, Real* arrived, int lanes, double factor) const;

  const PixelRoutes& crossing_routes() const { return tables_.binners().back().table(); }

  /// The buffers of products in lanes.
  struct LaneSlots {
    /// What the weights are multiplied by, or 0 before the first product.
    double factor = 0;
    Array<float> sums, arrived;
  };

  ScanTables& tables_;
  Precision map_precision_;
  mutable LaneSlots lanes_;

 private:
  void fill_map(std::span<const double> amplitudes, Precision precision, SkyMap& map,
                Array<double>& means) const;
};

}  // namespace ringscan
