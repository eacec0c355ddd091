#include "solve/offsets/normal_system.hpp"

#include <algorithm>

#include "solve/pixels/cell_view.hpp"
#include "solve/pixels/lanes.hpp"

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

void NormalSystem::apply_to_each(std::span<const Product> products) const {
  using Value = Lanes<8>;
  for (std::size_t first = 0; first < products.size(); first += Value::kCount) {
    const auto group = products.subspan(first, std::min<std::size_t>(Value::kCount, products.size() - first));
    Array<Value> all(size(), Value{}), scanned(size(), Value{});
    for (int lane = 0; lane < std::ssize(group); ++lane) {
      for (int64_t b = 0; const double each : gather(group[lane].vector)) all[b++].set(lane, each);
    }
    for (const Crossings& term : terms_) {
      with_cells(
          term.table(), [&, matrices = term.coupling(), pixels = term.table().pixels.size()](auto view) {
            for (int64_t p = 0; p < pixels; ++p)
              view.subtract_scanned(p, view.times(matrices, p, view.project(p, all.data())), scanned.data());
          });
    }
    for (int lane = 0; lane < std::ssize(group); ++lane) {
      const auto [vector, result] = group[lane];
      std::ranges::transform(scanned, partial_.begin(), [lane](const Value& each) { return each[lane]; });
      sum_to_rows(partial_, result);
      for (std::size_t i = 0; i < result.size(); ++i) result[i] += own_weights_[i] * vector[i];
    }
  }
}

std::span<const double> NormalSystem::gather(std::span<const double> mine) const {
  comm_.concatenate_bytes(mine.data(), gathered_.data(), rows_, sizeof(double));
  return gathered_;
}

void NormalSystem::sum_to_rows(std::span<const double> partial, std::span<double> mine) const {
  comm_.sum_and_scatter(partial.data(), mine.data(), rows_);
}

}  // namespace ringscan
