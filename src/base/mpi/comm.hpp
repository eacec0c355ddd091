#pragma once

#include <mpi.h>

#include <complex>
#include <cstdint>
#include <exception>
#include <optional>
#include <span>
#include <string>
#include <type_traits>
#include <vector>

#include "base/error.hpp"
#include "base/interrupt.hpp"
#include "base/slab.hpp"

namespace ringscan {

/// An error that every rank of a communicator throws at the same point, so unwinding through collective
/// destructors is safe. Any other exception that escapes must abort the job instead.
class CollectiveError : public std::runtime_error {
 public:
  CollectiveError(ExitStatus status, const std::string& message)
      : std::runtime_error(message), status_(status) {}
  /// Wraps an error that every rank has found for itself from the same facts, so that no message is needed.
  explicit CollectiveError(const std::exception& cause)
      : CollectiveError(exit_status_of(cause), message_of(cause)) {}

  ExitStatus status() const { return status_; }

 private:
  ExitStatus status_;
};

template <class T>
MPI_Datatype mpi_type() {
  if constexpr (std::is_same_v<T, double>) {
    return MPI_DOUBLE;
  } else if constexpr (std::is_same_v<T, float>) {
    return MPI_FLOAT;
  } else if constexpr (std::is_same_v<T, std::complex<double>>) {
    return MPI_C_DOUBLE_COMPLEX;
  } else if constexpr (std::is_same_v<T, std::int64_t>) {
    return MPI_INT64_T;
  } else {
    static_assert(std::is_same_v<T, std::int32_t>);
    return MPI_INT32_T;
  }
}

/// Counts what this process has sent through ringscan's own MPI calls. A collective call counts as one
/// message that carries this rank's contribution.
struct Traffic {
  std::int64_t bytes = 0;
  std::int64_t messages = 0;
};
Traffic& sent_traffic();

/// Returns slabs of these sizes that follow each other from index 0.
std::vector<Slab> consecutive_slabs(std::span<const std::int64_t> sizes);

/// A view of an MPI communicator, which it does not own. Every rank must make each call, except `raw`, `id`,
/// `rank`, `size`, `is_root` and `slab_of`.
class Comm {
 public:
  explicit Comm(MPI_Comm raw);

  MPI_Comm raw() const { return raw_; }
  int id() const { return static_cast<int>(MPI_Comm_c2f(raw_)); }
  int rank() const { return rank_; }
  int size() const { return size_; }
  bool is_root() const { return rank_ == 0; }
  /// Returns this rank's even share of `total` items.
  Slab slab_of(std::int64_t total) const { return even_slab(total, rank_, size_); }

  void barrier() const { MPI_Barrier(raw_); }

  /// Runs work that needs no other rank. If it throws on any rank, all throw a `CollectiveError` with
  /// the message of the lowest such rank.
  template <class Work>
  void together(Work&& work) const {
    std::exception_ptr error;
    try {
      const Interruptible interruptible(id());
      work();
      allow_interrupt();
    } catch (...) {
      error = std::current_exception();
    }
    agree(error);
  }

  /// Runs `work` on rank 0 alone. If it throws, all ranks throw a `CollectiveError` with its message.
  template <class Work>
  void on_root(Work&& work) const {
    together([&] {
      if (is_root()) work();
    });
  }

  template <class T>
  T sum(T value) const {
    reduce_all(&value, 1, mpi_type<T>(), MPI_SUM);
    return value;
  }
  template <class T>
  T max(T value) const {
    reduce_all(&value, 1, mpi_type<T>(), MPI_MAX);
    return value;
  }
  template <class T>
  T min(T value) const {
    reduce_all(&value, 1, mpi_type<T>(), MPI_MIN);
    return value;
  }
  bool any(bool condition) const { return max<int>(condition ? 1 : 0) == 1; }

  /// Returns the value that all entries of `values` have on all ranks, or nothing if they differ.
  std::optional<double> common_value(std::span<const double> values) const;

  /// Combines a contiguous container over the ranks, element by element, and leaves every rank the result in
  /// place.
  template <class Values>
  void combine(Values&& values, MPI_Op operation = MPI_SUM) const {
    reduce_all(std::data(values), std::size(values), mpi_type<std::remove_cvref_t<decltype(values[0])>>(),
               operation);
  }

  /// Sums `values` over the ranks and leaves the result in place on rank `root`. The other ranks' values
  /// stay.
  void sum_to(int root, std::span<double> values) const;

  /// Sums `partial` over the ranks and writes this rank's slab of the result to `mine`. The slabs count items
  /// of `width` values each, and there must be fewer than 2^31 values in all.
  template <class T>
  void sum_and_scatter(const T* partial, T* mine, std::span<const Slab> slabs, int width = 1) const;

  /// Returns one value from each rank, in rank order.
  template <class T>
  std::vector<T> gather(const T& value) const {
    static_assert(std::is_trivially_copyable_v<T>);
    std::vector<T> all(size_);
    MPI_Allgather(&value, sizeof(T), MPI_BYTE, all.data(), sizeof(T), MPI_BYTE, raw_);
    return all;
  }

  /// Returns every rank's items, joined in rank order.
  template <class T>
  std::vector<T> concatenate(std::span<const T> items) const {
    static_assert(std::is_trivially_copyable_v<T>);
    const std::vector<Slab> slabs = slabs_from_sizes(std::ssize(items));
    std::vector<T> all(slabs.back().end);
    concatenate_bytes(items.data(), all.data(), slabs, sizeof(T));
    return all;
  }

  /// Given this rank's size, returns the slabs of all ranks, which follow each other from index 0.
  std::vector<Slab> slabs_from_sizes(std::int64_t size) const;

  /// Copies a string or a vector of plain values from `root`, resizing it on the other ranks.
  template <class Container>
  void broadcast(Container& items, int root = 0) const {
    static_assert(std::is_trivially_copyable_v<typename Container::value_type>);
    std::size_t count = items.size();
    broadcast_bytes(&count, sizeof count, root);
    items.resize(count);
    broadcast_bytes(items.data(), count * sizeof(typename Container::value_type), root);
  }

  void broadcast_bytes(void* data, std::size_t bytes, int root = 0) const;
  /// Fills `all` with every rank's slab of items. `mine` may already be at its place in `all`. There must be
  /// fewer than 2^31 items in all.
  void concatenate_bytes(const void* mine, void* all, std::span<const Slab> slabs,
                         std::size_t item_bytes) const;

 private:
  /// Throws a `CollectiveError` on every rank if `error` is set on any.
  void agree(const std::exception_ptr& error) const;
  void reduce_all(void* values, std::size_t count, MPI_Datatype type, MPI_Op operation) const;
  void count_sent(std::size_t bytes) const;

  MPI_Comm raw_;
  int rank_ = 0;
  int size_ = 1;
};

/// Owns a communicator that was split from another. Every rank of the parent must construct and destroy it.
class SplitComm {
 public:
  /// Groups the ranks of `parent` that give the same `colour`, and keeps their order.
  SplitComm(const Comm& parent, int colour);
  /// Groups the ranks of `parent` that share a node.
  static SplitComm by_node(const Comm& parent);
  SplitComm(const SplitComm&) = delete;
  SplitComm& operator=(const SplitComm&) = delete;
  ~SplitComm() { MPI_Comm_free(&raw_); }

  Comm view() const { return Comm(raw_); }

 private:
  explicit SplitComm(MPI_Comm raw) : raw_(raw) {}
  MPI_Comm raw_ = MPI_COMM_NULL;
};

}  // namespace ringscan
