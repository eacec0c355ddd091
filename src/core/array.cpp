#include "core/array.hpp"

#include <sys/mman.h>

namespace ringscan::detail {
namespace {

constexpr std::align_val_t kAlignment{64};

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
  void* memory = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) throw std::bad_alloc();
  // With small pages, first touch costs more than most passes over the array.
  madvise(memory, bytes, MADV_HUGEPAGE);
  return memory;
}

void free_array(void* memory, std::size_t bytes) noexcept {
  if (uses_own_pages(bytes)) {
    munmap(memory, bytes);
  } else {
    ::operator delete(memory, kAlignment);
  }
}

}  // namespace ringscan::detail
