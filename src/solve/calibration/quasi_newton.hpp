#pragma once

#include "solve/calibration/dense_algebra.hpp"

namespace ringscan {

/// Corrects the steps of an approximate inverse by what earlier steps did to the gradient, by the BFGS rule.
/// Its line search needs only slopes: a step that overshoots is cut back to where its slope vanishes.
class QuasiNewton {
 public:
  /// No step moves any of the first `bounded` unknowns by more than `bound`.
  explicit QuasiNewton(Eigen::Index bounded = 0, double bound = 0) : bounded_(bounded), bound_(bound) {}

  /// The step for this gradient, which points uphill. The last step must have been taken.
  template <class Inverse>
  DenseVector step(const DenseVector& gradient, Inverse inverse) {
    if (last_step_.size() > 0) {
      const double before = last_step_.dot(last_gradient_), after = last_step_.dot(gradient);
      if (after < -kMostOvershoot * before) return step_back(before / (before - after));
      if (before > after) history_.push_back({last_step_, last_gradient_ - gradient, before - after});
    }
    DenseVector step = gradient;
    std::vector<double> shares(history_.size());
    for (std::size_t k = history_.size(); k-- > 0;) {
      shares[k] = history_[k].step.dot(step) / history_[k].curvature;
      step -= shares[k] * history_[k].fall;
    }
    step = inverse(step);
    for (std::size_t k = 0; k < history_.size(); ++k)
      step += (shares[k] - history_[k].fall.dot(step) / history_[k].curvature) * history_[k].step;
    if (const double longest = longest_move(step); longest > bound_) step *= bound_ / longest;
    last_gradient_ = gradient;
    return last_step_ = step;
  }

  /// The most that a step changes any of the bounded unknowns.
  double longest_move(const DenseVector& step) const { return step.head(bounded_).lpNorm<Eigen::Infinity>(); }
  /// Starts afresh, for when the gradient has changed by something other than a step.
  void restart() { *this = QuasiNewton(bounded_, bound_); }
  /// Drops the corrections, for a new approximate inverse. The last step may still be cut back.
  void forget_corrections() { history_.clear(); }

 private:
  /// A step has gone too far if the slope along it ends downhill by this share of what it was uphill.
  static constexpr double kMostOvershoot = 0.5;

  /// A step, what it took from the gradient, and the product of the two.
  struct TakenStep {
    DenseVector step, fall;
    double curvature;
  };

  /// Returns the step that undoes all but a `share` of the last one.
  DenseVector step_back(double share) {
    DenseVector back = (share - 1) * last_step_;
    last_step_ *= share;
    return back;
  }

  Eigen::Index bounded_;
  double bound_;
  DenseVector last_step_, last_gradient_;
  std::vector<TakenStep> history_;
};

}  // namespace ringscan
