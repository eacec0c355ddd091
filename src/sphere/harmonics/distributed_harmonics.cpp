#include "sphere/harmonics/distributed_harmonics.hpp"

#include <memory>

namespace ringscan {

DistributedHarmonics::DistributedHarmonics(const Comm& comm, int lmax, int components)
    : comm_(comm),
      lmax_(lmax),
      orders_(even_orders(lmax, comm.rank(), comm.size())),
      components_(components) {
  for (auto& values : components_) values.resize(index(static_cast<int>(orders_.end), orders_.end), 0);
}

int64_t DistributedHarmonics::index(int l, int64_t m) const {
  return Harmonics::count_before(lmax_, m) - Harmonics::count_before(lmax_, orders_.begin) + l - m;
}

void DistributedHarmonics::offer(int component, int l, int m, std::complex<float> value) {
  if (orders_.contains(m)) components_[component][index(l, m)] = value;
}

void DistributedHarmonics::gather(int component, Slab orders, int last_l, std::complex<float>* out) const {
  const Slab mine = overlap(orders_, orders);
  const std::vector<Slab> places = comm_.slabs_from_sizes(
      mine.empty() ? 0
                   : Harmonics::count_before(last_l, mine.end) - Harmonics::count_before(last_l, mine.begin));
  std::complex<float>* next = out + places[comm_.rank()].begin;
  for (int m = mine.begin; m < mine.end; ++m)
    next = std::copy_n(&components_[component][index(m, m)], last_l - m + 1, next);
  comm_.concatenate_bytes(MPI_IN_PLACE, out, places, sizeof *out);
}

HarmonicsSource DistributedHarmonics::into_source() && {
  const auto held = std::make_shared<const DistributedHarmonics>(std::move(*this));
  return {held->lmax_, static_cast<int>(held->components_.size()),
          std::bind_front(&DistributedHarmonics::gather, held)};
}

}  // namespace ringscan
