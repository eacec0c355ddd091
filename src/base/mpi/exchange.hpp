#pragma once

#include <span>
#include <vector>

#include "base/array.hpp"
#include "base/mpi/comm.hpp"

namespace ringscan {

/// A reusable all-to-all pattern. Each rank holds items grouped by destination rank, and receives them
/// grouped by source rank. Only pairs of ranks with something to say exchange messages, which may have any
/// size. Every rank must take part in the construction and in each `send` and `reply`.
class BucketExchange {
 public:
  /// Plans an exchange in which this rank sends `counts[r]` items to rank r.
  BucketExchange(const Comm& comm, std::span<const int64_t> counts);

  /// These say where each rank's bucket lies in the outgoing and in the incoming array.
  const std::vector<Slab>& outgoing() const { return outgoing_; }
  const std::vector<Slab>& incoming() const { return incoming_; }
  int64_t outgoing_size() const { return outgoing_.back().end; }
  int64_t incoming_size() const { return incoming_.back().end; }

  /// Says whether a rank's bucket for itself is copied, or left for the caller to use in place.
  enum class Own { copied, skipped };

  /// Delivers each bucket of `out` to its rank. An item is `width` values.
  template <class T>
  void send(const T* out, T* in, int width = 1, Own own = Own::copied) const {
    transfer(out, outgoing_, in, incoming_, sizeof(T) * width, own);
  }
  template <class T>
  Array<T> send(const Array<T>& out, int width = 1) const {
    Array<T> in(incoming_size() * width);
    send(out.data(), in.data(), width);
    return in;
  }

  /// Sends one answer for each received item back to the rank that sent the item.
  template <class T>
  void reply(const T* answers, T* returned, int width = 1, Own own = Own::copied) const {
    transfer(answers, incoming_, returned, outgoing_, sizeof(T) * width, own);
  }
  template <class T>
  Array<T> reply(const Array<T>& answers, int width = 1) const {
    Array<T> returned(outgoing_size() * width);
    reply(answers.data(), returned.data(), width);
    return returned;
  }

 private:
  void transfer(const void* from, const std::vector<Slab>& from_buckets, void* to,
                const std::vector<Slab>& to_buckets, std::size_t item_bytes, Own own) const;

  Comm comm_;
  std::vector<Slab> outgoing_;
  std::vector<Slab> incoming_;
};

/// Takes the items that each rank has for its slab `held`, and returns those of this rank's slab `wanted`,
/// summed where several ranks hold the same index. Slabs may overlap or be empty. An item is `width` values.
/// Every rank must call it.
template <class T>
Array<T> sum_into_slabs(const Comm& comm, std::span<const T> values, Slab held, Slab wanted,
                        int64_t width = 1);

}  // namespace ringscan
