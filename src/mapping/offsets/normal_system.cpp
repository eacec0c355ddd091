#include "mapping/offsets/normal_system.hpp"

#include <algorithm>

namespace ringscan {

NormalSystem::NormalSystem(const PixelTables& tables, bool tied_segments)
    : OffsetSystem(tables), terms_(tables.terms()), gathered_(size(), 0), partial_(size(), 0) {
  null_space_.emplace(comm_, terms_, size(), my_rows(),
                      tied_segments ? std::span(tables.samples().segments) : std::span<const Segment>());
  for (const Crossings& term : terms_) term.add_diagonal(gathered_, partial_);
  sum_to_rows(gathered_, own_weights_);
  sum_to_rows(partial_, diagonal_);
  complete_diagonal();
}

void NormalSystem::apply(std::span<const double> amplitudes, std::span<double> result) const {
  const std::span<const double> all = gather(amplitudes);
  std::ranges::fill(partial_, 0);
  for (const Crossings& term : terms_) term.subtract_coupled(all, partial_);
  sum_to_rows(partial_, result);
  for (std::size_t i = 0; i < result.size(); ++i) result[i] += own_weights_[i] * amplitudes[i];
}

std::span<const double> NormalSystem::gather(std::span<const double> mine) const {
  comm_.concatenate_bytes(mine.data(), gathered_.data(), rows_, sizeof(double));
  return gathered_;
}

void NormalSystem::sum_to_rows(std::span<const double> partial, std::span<double> mine) const {
  comm_.sum_and_scatter(partial, mine, rows_);
}

}  // namespace ringscan
