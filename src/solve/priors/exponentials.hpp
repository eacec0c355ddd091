#pragma once

#include <array>
#include <functional>

// Stationary operators on a series, as sums of kernels exp(-|lag| / time). Power laws up to slope 2 are such
// sums with positive weights, and a kernel of any reach takes one multiplication a step.
namespace ringscan {

inline constexpr int kTimeScales = 16;
/// One number for each kernel.
using Scales = std::array<double, kTimeScales>;

/// The times of the kernels. They rise fourfold, from a quarter of the shortest step.
Scales time_scales(double shortest_step);

/// A stationary operator's eigenvalue as a function of the frequency, in cycles a step.
using Symbol = std::function<double(double)>;

struct Exponentials {
  double diagonal = 0;
  Scales roots{};  ///< These are the square roots of the kernels' weights.
};

/// Fits `symbol`, in relative terms, by the form  diagonal sum_i x_i^2 + sum_(i<j) kernel_ij (x_i - x_j)^2.
/// `rates` are the step over each time scale.
Exponentials fit_differences(const Symbol& symbol, const Scales& rates);
/// The symbol of what `fit_differences` makes of `symbol`, in a series of the shortest step.
Symbol fitted_differences(const Symbol& symbol);
/// Fits `symbol`, in relative terms, by the form  diagonal sum_i x_i^2 + sum_(i!=j) kernel_ij x_i x_j, which
/// comes out positive. `rates` are the step over each time scale.
Exponentials fit_products(const Symbol& symbol, const Scales& rates);

}  // namespace ringscan
