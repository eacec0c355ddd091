#include "base/array.hpp"

#include <sys/mman.h>
#include <sys/resource.h>

#include <algorithm>
#include <atomic>
#include <map>
#include <mutex>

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

bool has_limit(int resource) {
  rlimit limit{};
  return getrlimit(resource, &limit) != 0 || limit.rlim_cur != RLIM_INFINITY;
}

// Maps the pages of large arrays. Those of a size that a loop keeps asking for are kept when freed, until
// another array needs as many, because a virtual machine hands idle pages back to its host, and touching them
// again costs seconds a gigabyte. Arrays and kept pages together never span more than the arrays once did.
class Mappings {
 public:
  void* take(std::size_t bytes) {
    const std::lock_guard lock(mutex_);
    kept_.reserve(kept_.size() + arrays_ + 1);  // Giving back must not allocate.
    History& history = histories_[bytes];
    history.recurs = history.was_freed;
    void* memory = nullptr;
    if (const auto same = std::ranges::find(kept_, bytes, &Mapping::bytes); same != kept_.end()) {
      memory = same->first;
      kept_bytes_ -= bytes;
      kept_.erase(same);
    } else {
      keep_at_most(kept_bytes_ - std::min(bytes, kept_bytes_));
      memory = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
      if (memory == MAP_FAILED) throw std::bad_alloc();
      // With small pages, touching an array for the first time costs more than most passes over it.
      madvise(memory, bytes, MADV_HUGEPAGE);
    }
    ++arrays_;
    used_bytes_ += bytes;
    return memory;
  }

  void give_back(void* memory, std::size_t bytes) noexcept {
    const std::lock_guard lock(mutex_);
    --arrays_;
    used_bytes_ -= bytes;
    History& history = histories_.find(bytes)->second;
    history.was_freed = true;
    if (history.recurs) {
      kept_.push_back({static_cast<char*>(memory), bytes});
      kept_bytes_ += bytes;
    } else {
      munmap(memory, bytes);
    }
    // A caller who is done gets everything back. Under a limit, kept pages could make the heap run out.
    const bool is_limited = has_limit(RLIMIT_AS) || has_limit(RLIMIT_DATA);
    keep_at_most(is_limited ? 0 : kMostKeptForEachUsed * used_bytes_);
  }

 private:
  struct Mapping {
    char* first;
    std::size_t bytes;
  };
  struct History {
    bool was_freed = false, recurs = false;
  };
  static constexpr std::size_t kMostKeptForEachUsed = 8;

  // Unmaps the pages that have been kept longest.
  void keep_at_most(std::size_t bytes) noexcept {
    while (kept_bytes_ > bytes) {
      Mapping& oldest = kept_.front();
      const std::size_t cut = std::min(oldest.bytes, kept_bytes_ - bytes);
      oldest.bytes -= cut;
      kept_bytes_ -= cut;
      munmap(oldest.first + oldest.bytes, cut);
      if (oldest.bytes == 0) kept_.erase(kept_.begin());
    }
  }

  std::mutex mutex_;
  std::vector<Mapping> kept_;
  std::map<std::size_t, History> histories_;  // Each size of mapping has one.
  std::size_t arrays_ = 0, used_bytes_ = 0, kept_bytes_ = 0;
};

// It is never destroyed, since arrays in static objects may be freed at any time during the exit.
Mappings& mappings() {
  static auto* const all = new Mappings;
  return *all;
}

// Returns the size of an array's mapping, in whole pages of any system. It has room for the array's offset.
std::size_t mapped_bytes(std::size_t bytes) {
  constexpr std::size_t kLargestPage = 1 << 16;
  return (bytes + kPage + kLargestPage - 1) / kLargestPage * kLargestPage;
}

}  // namespace

void* allocate_array(std::size_t bytes) {
  if (kIsSanitized) return ::operator new(bytes, std::align_val_t{kAlignment});
  if (bytes < kLeastOnOwnPages) return allocate_on_heap(bytes);
  return static_cast<char*>(mappings().take(mapped_bytes(bytes))) + next_offset();
}

void free_array(void* memory, std::size_t bytes) noexcept {
  if (kIsSanitized) return ::operator delete(memory, std::align_val_t{kAlignment});
  auto* first = static_cast<unsigned char*>(memory);
  if (bytes < kLeastOnOwnPages) return ::operator delete(first - first[-1]);
  mappings().give_back(first - reinterpret_cast<std::uintptr_t>(memory) % kPage, mapped_bytes(bytes));
}

}  // namespace ringscan::detail
