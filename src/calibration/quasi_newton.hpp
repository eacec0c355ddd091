#pragma once

#include <numeric>
#include <vector>

namespace ringscan {

inline double dot_product(const std::vector<double>& a, const std::vector<double>& b) {
  return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

/// Corrects the steps of an approximate inverse by what earlier steps did to the gradient, by the BFGS rule.
class QuasiNewton {
 public:
  /// The step for this gradient, which points uphill. The last step must have been taken.
  template <class Inverse>
  std::vector<double> step(const std::vector<double>& gradient, Inverse inverse) {
    if (!last_.step.empty()) {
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
    last_ = {step, gradient};
    return step;
  }

 private:
  struct Pair {
    std::vector<double> step, fall;
  };

  static void add(double factor, const std::vector<double>& from, std::vector<double>& to) {
    for (std::size_t i = 0; i < to.size(); ++i) to[i] += factor * from[i];
  }

  Pair last_;
  std::vector<Pair> pairs_;
};

}  // namespace ringscan
