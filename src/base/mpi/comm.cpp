#include "base/mpi/comm.hpp"

#include <limits>

namespace ringscan {
namespace {

// MPI counts are 32-bit, so long buffers go in pieces.
constexpr std::size_t kMostPerCall = std::size_t{1} << 27;

CollectiveError describe(const std::exception_ptr& error) {
  try {
    std::rethrow_exception(error);
  } catch (const CollectiveError& collective) {
    return collective;
  } catch (const std::exception& other) {
    return CollectiveError(other);
  }
}

}  // namespace

Traffic& sent_traffic() {
  static Traffic traffic;
  return traffic;
}

std::vector<Slab> consecutive_slabs(std::span<const std::int64_t> sizes) {
  std::vector<Slab> slabs;
  for (const std::int64_t size : sizes) {
    const std::int64_t begin = slabs.empty() ? 0 : slabs.back().end;
    slabs.push_back({begin, begin + size});
  }
  return slabs;
}

Comm::Comm(MPI_Comm raw) : raw_(raw) {
  MPI_Comm_rank(raw_, &rank_);
  MPI_Comm_size(raw_, &size_);
}

void Comm::agree(const std::exception_ptr& error) const {
  const int culprit = min(error ? rank_ : size_);
  if (culprit == size_) return;
  ExitStatus status = ExitStatus::failure;
  std::string message;
  if (rank_ == culprit) {
    const CollectiveError described = describe(error);
    status = described.status();
    message = described.what();
  }
  broadcast_bytes(&status, sizeof status, culprit);
  broadcast(message, culprit);
  throw CollectiveError(status, message);
}

void Comm::count_sent(std::size_t bytes) const {
  if (size_ == 1) return;
  sent_traffic().bytes += static_cast<std::int64_t>(bytes);
  ++sent_traffic().messages;
}

void Comm::reduce_all(void* values, std::size_t count, MPI_Datatype type, MPI_Op operation) const {
  int item_bytes = 0;
  MPI_Type_size(type, &item_bytes);
  for (std::size_t done = 0; done < count; done += kMostPerCall) {
    MPI_Allreduce(MPI_IN_PLACE, static_cast<char*>(values) + done * item_bytes,
                  static_cast<int>(std::min(kMostPerCall, count - done)), type, operation, raw_);
  }
  count_sent(count * item_bytes);
}

std::optional<double> Comm::common_value(std::span<const double> values) const {
  double least = std::numeric_limits<double>::max();
  double most = std::numeric_limits<double>::lowest();
  for (const double value : values) {
    least = std::min(least, value);
    most = std::max(most, value);
  }
  most = max(most);
  return min(least) == most ? std::optional(most) : std::nullopt;
}

void Comm::sum_to(int root, std::span<double> values) const {
  for (std::size_t done = 0; done < values.size(); done += kMostPerCall) {
    double* piece = values.data() + done;
    MPI_Reduce(rank_ == root ? MPI_IN_PLACE : piece, rank_ == root ? piece : nullptr,
               static_cast<int>(std::min(kMostPerCall, values.size() - done)), MPI_DOUBLE, MPI_SUM, root,
               raw_);
  }
  if (rank_ != root) count_sent(values.size_bytes());
}

template <class T>
void Comm::sum_and_scatter(const T* partial, T* mine, std::span<const Slab> slabs, int width) const {
  std::vector<int> counts;
  for (const Slab& slab : slabs) counts.push_back(static_cast<int>(slab.size() * width));
  MPI_Reduce_scatter(partial, mine, counts.data(), mpi_type<T>(), MPI_SUM, raw_);
  count_sent(sizeof(T) * width * (slabs.back().end - slabs[rank()].size()));
}

template void Comm::sum_and_scatter(const float*, float*, std::span<const Slab>, int) const;
template void Comm::sum_and_scatter(const double*, double*, std::span<const Slab>, int) const;

void Comm::broadcast_bytes(void* data, std::size_t bytes, int root) const {
  for (std::size_t done = 0; done < bytes; done += kMostPerCall) {
    MPI_Bcast(static_cast<char*>(data) + done, static_cast<int>(std::min(kMostPerCall, bytes - done)),
              MPI_BYTE, root, raw_);
  }
  if (rank_ == root) count_sent(bytes);
}

std::vector<Slab> Comm::slabs_from_sizes(std::int64_t size) const {
  return consecutive_slabs(gather(size));
}

void Comm::concatenate_bytes(const void* mine, void* all, std::span<const Slab> slabs,
                             std::size_t item_bytes) const {
  if (slabs.back().end > INT32_MAX)
    throw CollectiveError(Failure("cannot gather {} items", slabs.back().end));
  std::vector<int> counts, offsets;
  for (const Slab& slab : slabs) {
    counts.push_back(static_cast<int>(slab.size()));
    offsets.push_back(static_cast<int>(slab.begin));
  }
  MPI_Datatype item = MPI_DATATYPE_NULL;
  MPI_Type_contiguous(static_cast<int>(item_bytes), MPI_BYTE, &item);
  MPI_Type_commit(&item);
  const bool in_place = mine == static_cast<char*>(all) + slabs[rank_].begin * item_bytes;
  MPI_Allgatherv(in_place ? MPI_IN_PLACE : mine, counts[rank_], item, all, counts.data(), offsets.data(),
                 item, raw_);
  MPI_Type_free(&item);
  count_sent(counts[rank_] * item_bytes);
}

SplitComm::SplitComm(const Comm& parent, int colour) {
  MPI_Comm_split(parent.raw(), colour, parent.rank(), &raw_);
}

SplitComm SplitComm::by_node(const Comm& parent) {
  MPI_Comm node = MPI_COMM_NULL;
  MPI_Comm_split_type(parent.raw(), MPI_COMM_TYPE_SHARED, parent.rank(), MPI_INFO_NULL, &node);
  return SplitComm(node);
}

}  // namespace ringscan
