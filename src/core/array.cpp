#include "core/array.hpp"

#include <sys/mman.h>

#include <atomic>

namespace ringscan::detail {
namespace {

constexpr std::align_val_t kAlignment{64};
constexpr std::size_t kPage = 4096;

// Arrays that began at the same place in a page would evict each other from the cache when read side by side.
std::size_t next_offset() {
  static std::atomic<std::size_t> arrays;
  return 5 * static_cast<std::size_t>(kAlignment) * arrays++ % kPage;
}

bool uses_own_pages([[maybe_unused]] std::size_t bytes) {
#ifdef __SANITIZE_ADDRESS__
  return false;  // The sanitizer guards only the heap.
#else
  return bytes >= (std::size_t{2} << 20);
#endif
}

}  // namespace

void* allocate_array(std::size_t bytes) {
  if (!uses_own_pages(bytes)) return ::operator new(bytes, kAlignment);
  void* memory = mmap(nullptr, bytes + kPage, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) throw std::bad_alloc();
  // With small pages, first touch costs more than most passes over the array.
  madvise(memory, bytes + kPage, MADV_HUGEPAGE);
  return static_cast<char*>(memory) + next_offset();
}

void free_array(void* memory, std::size_t bytes) noexcept {
  if (uses_own_pages(bytes)) {
    munmap(static_cast<char*>(memory) - reinterpret_cast<std::uintptr_t>(memory) % kPage, bytes + kPage);
  } else {
    ::operator delete(memory, kAlignment);
  }
}

}  // namespace ringscan::detail
