#pragma once

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

namespace ringscan {

inline double dot_product(const std::vector<double>& a, const std::vector<double>& b) {
  return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

/// Corrects the steps of an approximate inverse by what earlier steps did to the gradient, by the BFGS rule.
/// Its line search needs only slopes: a step that overshoots is cut back to where its slope vanishes.
class QuasiNewton {
 public:
  /// No step moves any of the first `bounded` unknowns by more than `bound`.
  explicit QuasiNewton(std::size_t bounded = 0, double bound = 0) : bounded_(bounded), bound_(bound) {}

  /// The step for this gradient, which points uphill. The last step must have been taken.
  template <class Inverse>
  std::vector<double> step(const std::vector<double>& gradient, Inverse inverse) {
    if (!last_.step.empty()) {
      const double before = dot_product(last_.step, last_.fall), after = dot_product(last_.step, gradient);
      if (after < -kMostOvershoot * before) return step_back(before / (before - after));
      add(-1, gradient, last_.fall);
      if (dot_product(last_.step, last_.fall) > 0) pairs_.push_back(last_);
    }
    std::vector<double> step = gradient, shares(pairs_.size());
    for (std::size_t k = pairs_.size(); k-- > 0;) {
      shares[k] = dot_product(pairs_[k].step, step) / dot_product(pairs_[k].step, pairs_[k].fall);
      add(-shares[k], pairs_[k].fall, step);
    }
    step = inverse(step);
    for (std::size_t k = 0; k < pairs_.size(); ++k) {
      const auto& [earlier, fall] = pairs_[k];
      add(shares[k] - dot_product(fall, step) / dot_product(earlier, fall), earlier, step);
    }
    if (const double longest = longest_move(step); longest > bound_) {
      for (double& each : step) each *= bound_ / longest;
    }
    last_ = {step, gradient};
    return step;
  }

  /// Of the bounded unknowns.
  double longest_move(const std::vector<double>& step) const {
    double longest = 0;
    for (std::size_t i = 0; i < bounded_; ++i) longest = std::max(longest, std::abs(step[i]));
    return longest;
  }
  /// Starts afresh, as the gradient has changed by something other than a step.
  void restart() { *this = QuasiNewton(bounded_, bound_); }
  /// Drops the corrections, for a new approximate inverse. The last step may still be cut back.
  void forget_corrections() { pairs_.clear(); }

 private:
  /// A step has gone too far if the slope along it is now downhill by this share of what it was uphill.
  static constexpr double kMostOvershoot = 0.5;

  struct Pair {
    std::vector<double> step, fall;
  };

  static void add(double factor, const std::vector<double>& from, std::vector<double>& to) {
    for (std::size_t i = 0; i < to.size(); ++i) to[i] += factor * from[i];
  }

  /// Undoes all but a `share` of the last step.
  std::vector<double> step_back(double share) {
    std::vector<double> step(last_.step.size(), 0);
    add(share - 1, last_.step, step);
    add(1, step, last_.step);
    return step;
  }

  std::size_t bounded_;
  double bound_;
  Pair last_;
  std::vector<Pair> pairs_;
};

}  // namespace ringscan
