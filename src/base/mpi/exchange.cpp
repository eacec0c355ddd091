#include "base/mpi/exchange.hpp"

#include <cstring>

namespace ringscan {
namespace {

// Posts non-blocking messages, cut to sizes that MPI can count, and waits for them together.
class PendingMessages {
 public:
  explicit PendingMessages(const Comm& comm) : comm_(comm) {}

  void receive(void* data, std::size_t bytes, int source) {
    for (std::size_t done = 0; done < bytes; done += kMostBytes) {
      MPI_Irecv(static_cast<char*>(data) + done, static_cast<int>(std::min(kMostBytes, bytes - done)),
                MPI_BYTE, source, kTag, comm_.raw(), &requests_.emplace_back());
    }
  }

  void send(const void* data, std::size_t bytes, int destination) {
    for (std::size_t done = 0; done < bytes; done += kMostBytes) {
      MPI_Isend(static_cast<const char*>(data) + done, static_cast<int>(std::min(kMostBytes, bytes - done)),
                MPI_BYTE, destination, kTag, comm_.raw(), &requests_.emplace_back());
      ++sent_traffic().messages;
    }
    sent_traffic().bytes += static_cast<int64_t>(bytes);
  }

  void wait() { MPI_Waitall(static_cast<int>(requests_.size()), requests_.data(), MPI_STATUSES_IGNORE); }

 private:
  static constexpr std::size_t kMostBytes = std::size_t{1} << 30;
  static constexpr int kTag = 1997;

  Comm comm_;
  std::vector<MPI_Request> requests_;
};

}  // namespace

BucketExchange::BucketExchange(const Comm& comm, std::span<const int64_t> counts)
    : comm_(comm), outgoing_(consecutive_slabs(counts)) {
  std::vector<int64_t> arriving(comm.size());
  MPI_Alltoall(counts.data(), 1, MPI_INT64_T, arriving.data(), 1, MPI_INT64_T, comm.raw());
  incoming_ = consecutive_slabs(arriving);
}

void BucketExchange::transfer(const void* from, const std::vector<Slab>& from_buckets, void* to,
                              const std::vector<Slab>& to_buckets, std::size_t item_bytes, Own own) const {
  const auto source = [&](int rank) {
    return static_cast<const char*>(from) + from_buckets[rank].begin * item_bytes;
  };
  const auto target = [&](int rank) { return static_cast<char*>(to) + to_buckets[rank].begin * item_bytes; };
  PendingMessages messages(comm_);
  const int me = comm_.rank();
  for (int step = 1; step < comm_.size(); ++step) {
    const int rank = (me + step) % comm_.size();
    messages.receive(target(rank), to_buckets[rank].size() * item_bytes, rank);
    messages.send(source(rank), from_buckets[rank].size() * item_bytes, rank);
  }
  if (own == Own::copied && !to_buckets[me].empty()) {
    std::memcpy(target(me), source(me), to_buckets[me].size() * item_bytes);
  }
  messages.wait();
}

template <class T>
Array<T> sum_into_slabs(const Comm& comm, std::span<const T> values, Slab held, Slab wanted, int64_t width) {
  const std::vector<Slab> all_held = comm.gather(held);
  const std::vector<Slab> all_wanted = comm.gather(wanted);
  std::vector<Array<T>> arrived(comm.size());
  PendingMessages messages(comm);
  for (int rank = 0; rank < comm.size(); ++rank) {
    if (rank == comm.rank()) continue;
    arrived[rank].resize(overlap(all_held[rank], wanted).size() * width);
    messages.receive(arrived[rank].data(), arrived[rank].size() * sizeof(T), rank);
    if (const Slab part = overlap(held, all_wanted[rank]); !part.empty()) {
      messages.send(&values[(part.begin - held.begin) * width], part.size() * width * sizeof(T), rank);
    }
  }
  messages.wait();

  Array<T> sums(wanted.size() * width, T{});
  for (int rank = 0; rank < comm.size(); ++rank) {
    const Slab part = overlap(all_held[rank], wanted);
    if (part.empty()) continue;
    const T* from = rank == comm.rank() ? &values[(part.begin - held.begin) * width] : arrived[rank].data();
    T* to = &sums[(part.begin - wanted.begin) * width];
    for (int64_t i = 0; i < part.size() * width; ++i) to[i] += from[i];
  }
  return sums;
}

template Array<float> sum_into_slabs(const Comm&, std::span<const float>, Slab, Slab, int64_t);
template Array<double> sum_into_slabs(const Comm&, std::span<const double>, Slab, Slab, int64_t);

}  // namespace ringscan
