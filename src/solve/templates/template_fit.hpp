#pragma once

#include "solve/fit.hpp"
#include "solve/pixels/scan_tables.hpp"
#include "solve/templates/template.hpp"

namespace ringscan {

/// Fits templates T, whose amplitudes a have the prior precision L, together with the sky:
///
///     (T' w Z T + L) a = T' w Z y,      Z y = y less the sky that y's own map has there.
///
/// Flagged and masked samples have w = 0. The work is done on the samples, so no rank holds the amplitudes of
/// another. A vector holds those of one template after the other.
class TemplateFit final : public Fit, public LinearSystem {
 public:
  /// `tables` must keep their samples. `tolerance` is that of the solver. Collective.
  TemplateFit(ScanTables& tables, std::vector<std::unique_ptr<Template>> templates, double tolerance = 0);

  const LinearSystem& system() const override { return *this; }
  std::unique_ptr<LaneSystem> make_lanes() const override {
    return parts_.size() == 1 && rough_error_ < 1 ? parts_.front().model->make_lanes(tables_, rough_error_)
                                                  : nullptr;
  }
  void add(std::size_t segment, const Values& values) override;
  void start_rhs(Destriping& work) override;
  void rhs_of_levels(std::span<const double> levels, std::span<double> rhs) override;
  void subtract(std::span<Destriping> batch) override;
  SkyMap map_of(std::span<const double> solution) override;
  std::span<const double> fitted(std::size_t segment, const Destriping& work) override;

  const Comm& comm() const override { return tables_.comm(); }
  int64_t size() const override { return size_; }
  const Array<double>& diagonal() const override { return diagonal_; }
  const Array<double>& row_sizes() const override { return diagonal_; }
  void apply(std::span<const double> vector, std::span<double> result) const override {
    multiply<double>(vector, result);
  }
  double rough_error() const override { return rough_error_; }
  /// In single precision.
  void apply_roughly(std::span<const double> vector, std::span<double> result) const override {
    multiply<float>(vector, result);
  }
  bool has_preconditioner() const override;
  void precondition(std::span<const double> residual, std::span<double> result) const override;
  void remove_null_space(std::span<double> vector) const override;

  /// A stream, the sums of its pixels, and with its solver and its prior twelve vectors.
  static double bytes(const TableLoad& crossings, double amplitudes) {
    return sizeof(double) * (crossings.samples + crossings.stokes * crossings.pixels + 12 * amplitudes);
  }

 private:
  struct Part {
    std::unique_ptr<Template> model;
    Slab amplitudes;

    template <class T>
    std::span<T> of(std::span<T> vector) const {
      return vector.subspan(amplitudes.begin, amplitudes.size());
    }
  };

  /// One segment of T a, valid until the next call.
  template <class Real>
  std::span<Real> synthesise(std::size_t segment, std::span<const double> vector) const;
  template <class Real>
  void multiply(std::span<const double> vector, std::span<double> result) const;
  /// T' w (y - sky), with y from `stream_` or else zero, and the sky from its sums in the crossing pixels.
  template <class Real>
  void project_residual(const Array<double>& pixel_sums, bool with_stream, std::span<double> result) const;
  template <int Stokes, class Real>
  void write_residual(std::size_t segment, const double* slot_sky, bool with_stream,
                      std::span<Real> residual) const;
  template <class Real>
  SkyMap map_and_means(std::span<const double> solution, Array<double>* baselines, Array<double> room);

  ScanTables& tables_;
  const Timeline& samples_;
  std::vector<Part> parts_;
  Array<double> diagonal_;
  int64_t size_ = 0;
  double rough_error_ = 0;
  bool is_loose_;
  bool is_diagonal_;  ///< Whether T' w T is, so that T a need not be kept.

  mutable std::tuple<Array<float>, Array<double>> series_;
  mutable Array<double> stream_, pixel_sums_;
};

}  // namespace ringscan
