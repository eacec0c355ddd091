#pragma once

#include <cstddef>
#include <cstdint>
#include <new>
#include <utility>
#include <vector>

namespace ringscan {

using std::int32_t;
using std::int64_t;

namespace detail {

void* allocate_array(std::size_t bytes);
void free_array(void* memory, std::size_t bytes) noexcept;

/// The allocator behind `Array`. Its `construct` default-initialises, which leaves numbers unset.
template <class T>
struct ArrayAllocator {
  using value_type = T;

  ArrayAllocator() = default;
  template <class U>
  explicit ArrayAllocator(const ArrayAllocator<U>& /*other*/) {}

  T* allocate(std::size_t count) { return static_cast<T*>(allocate_array(count * sizeof(T))); }
  void deallocate(T* memory, std::size_t count) noexcept { free_array(memory, count * sizeof(T)); }
  template <class U>
  void construct(U* place) {
    ::new (static_cast<void*>(place)) U;
  }
  bool operator==(const ArrayAllocator&) const = default;
};

}  // namespace detail

/// A vector for bulk data. `Array<T>(n)` and `resize(n)` leave numbers uninitialised. Storage is aligned
/// to 64 bytes; large arrays sit on huge pages, which pass to later arrays when they are freed.
template <class T>
using Array = std::vector<T, detail::ArrayAllocator<T>>;

/// Asks the processor to fetch `count` items that will soon be read. The range may run past an array's end.
template <class T>
void prefetch(const T* first, int64_t count) {
  for (int64_t i = 0; i < count; i += 64 / sizeof(T)) __builtin_prefetch(first + i);
}

/// Gives a container's memory back, which `clear` does not.
template <class Container>
void release(Container& container) {
  Container().swap(container);
}

}  // namespace ringscan
