#include "solve/pixels/pixel_routes.hpp"

#include <algorithm>
#include <numeric>

namespace ringscan {
namespace {

// Returns the pixels of each rank, in slabs of equal work. Crossings pile up in a few places, so equal
// numbers of pixels would not do.
std::vector<Slab> balance_pixels(const Comm& comm, int64_t pixel_count, std::span<const int32_t> touched,
                                 std::span<const int32_t> cells) {
  // A pixel costs about as much time and memory as this many cells.
  constexpr int64_t kPixelWork = 2;
  constexpr int64_t kBinsPerRank = 512;
  int shift = 0;
  while ((pixel_count >> shift) > kBinsPerRank * comm.size()) ++shift;

  std::vector<int64_t> work(((pixel_count - 1) >> shift) + 1, 0);
  for (std::size_t i = 0; i < touched.size(); ++i) work[touched[i] >> shift] += cells[i];
  comm.combine(work);
  for (int64_t& bin : work) bin += kPixelWork << shift;
  std::partial_sum(work.begin(), work.end(), work.begin());

  std::vector<Slab> slabs;
  int64_t begin = 0;
  for (int rank = 0; rank < comm.size(); ++rank) {
    const int64_t bins =
        std::ranges::upper_bound(work, even_slab(work.back(), rank, comm.size()).end) - work.begin();
    slabs.push_back({begin, std::min(bins << shift, pixel_count)});
    begin = slabs.back().end;
  }
  return slabs;
}

}  // namespace

void PixelRoutes::connect(const Array<int32_t>& touched, std::span<const int32_t> work) {
  slot_count = static_cast<int32_t>(touched.size());
  const std::vector<Slab> owners = balance_pixels(comm, grid.pixel_count(), touched, work);
  pixels = owners[comm.rank()];
  std::vector<int64_t> slots_for(owners.size());
  std::ranges::transform(owners, slots_for.begin(), [&](Slab owned) {
    return std::ranges::lower_bound(touched, owned.end) - std::ranges::lower_bound(touched, owned.begin);
  });
  routes.emplace(comm, slots_for);
  arriving_pixel = routes->send(touched);
  for (int32_t& pixel : arriving_pixel) pixel -= static_cast<int32_t>(pixels.begin);
}

}  // namespace ringscan
