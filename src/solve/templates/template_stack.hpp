#pragma once

#include "solve/templates/template.hpp"

namespace ringscan {

/// The sum of several templates, each with its own prior. A vector holds their amplitudes one after the
/// other.
class TemplateStack final : public Template {
 public:
  /// The templates must outlive the stack.
  explicit TemplateStack(const std::vector<Template*>& templates);

  const Array<double>& weights() const override { return weights_; }
  void add(std::size_t segment, std::span<const double> amplitudes, Series series) override;
  void project(std::size_t segment, Series series, std::span<double> amplitudes) override;
  CoupledDiagonal prior() const override;
  std::vector<Coupling> preconditioner() const override;
  void remove_null_space(std::span<double> amplitudes) const override;

 private:
  struct Part {
    Template* model;
    Slab amplitudes;

    template <class T>
    std::span<T> of(std::span<T> vector) const {
      return vector.subspan(amplitudes.begin, amplitudes.size());
    }
  };

  std::vector<Part> parts_;
  Array<double> weights_;
};

}  // namespace ringscan
