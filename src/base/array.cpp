#include "base/array.hpp"

#include <sys/mman.h>

#include <atomic>

namespace ringscan::detail {
namespace {

constexpr std::size_t kAlignment = 64, kPage = 4096, kLeastOnOwnPages = 2 << 20;
#ifdef __SANITIZE_ADDRESS__
constexpr bool kIsSanitized = true;  // AddressSanitizer guards only blocks that come straight from the heap.
#else
constexpr bool kIsSanitized = false;
#endif

// Returns where in its first page the next large array starts. Arrays that began at the same place in a page
// would evict each other from the cache when read side by side.
std::size_t next_offset() {
  static std::atomic<std::size_t> arrays;
  return 5 * kAlignment * arrays++ % kPage;
}

// Aligns a plain block by hand, because glibc's aligned blocks cannot reuse a freed one of the same size,
// which doubles the heap in time. The byte before the returned address says how far the address was moved.
void* allocate_on_heap(std::size_t bytes) {
  auto* memory = static_cast<unsigned char*>(::operator new(bytes + kAlignment));
  const std::size_t moved = kAlignment - reinterpret_cast<std::uintptr_t>(memory) % kAlignment;
  memory[moved - 1] = static_cast<unsigned char>(moved);
  return memory + moved;
}

}  // namespace

void* allocate_array(std::size_t bytes) {
  if (kIsSanitized) return ::operator new(bytes, std::align_val_t{kAlignment});
  if (bytes < kLeastOnOwnPages) return allocate_on_heap(bytes);
  void* memory = mmap(nullptr, bytes + kPage, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) throw std::bad_alloc();
  // With small pages, touching an array for the first time costs more than most passes over it.
  madvise(memory, bytes + kPage, MADV_HUGEPAGE);
  return static_cast<char*>(memory) + next_offset();
}

void free_array(void* memory, std::size_t bytes) noexcept {
  if (kIsSanitized) return ::operator delete(memory, std::align_val_t{kAlignment});
  auto* first = static_cast<unsigned char*>(memory);
  if (bytes < kLeastOnOwnPages) return ::operator delete(first - first[-1]);
  munmap(first - reinterpret_cast<std::uintptr_t>(memory) % kPage, bytes + kPage);
}

}  // namespace ringscan::detail
