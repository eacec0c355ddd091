#pragma once

#include "analyse/findings.hpp"

namespace ringscan {

/// The sums over realisations of their `Findings`, and of the squares. Estimates are not among them.
struct FindingSums {
  Findings sums, squares;

  void add(const Findings& findings);
  /// Moves in those of `other`; see `Ensemble::absorb`. Maps end on `pixels`. Unless they are the first,
  /// only tables that both have are kept. Collective.
  void absorb(const Comm& comm, FindingSums& other, bool reports, Slab pixels, bool is_first);
  /// The means over `count` realisations, and under "scatter/" the scatter of one.
  Findings statistics(double count) const;
};

/// The variance of one value, from the sums of `count` values and of their squares.
double variance_from_sums(double sum, double sum_of_squares, double count);

/// The names that some ranks have and the others lack. Collective.
std::vector<std::string> agreed_names(const Comm& comm, const std::vector<std::string>& mine);
/// The sum of the values of the ranks that report. Collective.
std::vector<double> sum_of_reports(const Comm& comm, std::vector<double> values, bool reports);

template <class Values>
void add_to(Values& sums, const Values& values) {
  sums.resize(std::max(sums.size(), values.size()), 0);
  for (std::size_t i = 0; i < values.size(); ++i) sums[i] += values[i];
}

}  // namespace ringscan
