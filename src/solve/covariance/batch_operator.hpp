#pragma once

#include <stdexcept>

#include "solve/algebra/operator.hpp"

namespace ringscan {

/// The operator of a function that sets its second batch to a matrix times its first. It serves only a
/// conjugate gradient of this precision whose unit is 1.
template <class Real>
SharedOperator operator_in_precision(std::function<void(Batch<const Real>, Batch<Real>)> product) {
  struct OfProduct final : Operator {
    std::function<void(Batch<const Real>, Batch<Real>)> multiply;

    void apply([[maybe_unused]] Batch<const double> x, [[maybe_unused]] Batch<double> y) const override {
      if constexpr (std::is_same_v<Real, double>) return multiply(x, y);
      throw std::logic_error("this operator works in single precision");
    }
    PerLane apply_rounded(Batch<const float> x, Batch<float> y,
                          [[maybe_unused]] double factor) const override {
      if constexpr (std::is_same_v<Real, float>) {
        multiply(x, y);
        return lane_products(x, y);
      } else {
        return Operator::apply_rounded(x, y, factor);
      }
    }
  };
  const auto made = std::make_shared<OfProduct>();
  made->multiply = std::move(product);
  return made;
}

}  // namespace ringscan
