#include "base/mpi/recurrence.hpp"

#include <algorithm>

namespace ringscan {

void carry_through_ranks(const Comm& comm, int direction, std::span<double> factors,
                         std::span<double> terms) {
  constexpr int kRecurrenceTag = 71;
  const std::size_t count = terms.size();
  std::vector<double> message(2 * count);
  // This puts into `message` the factors and terms of the rank that is `distance` behind, or the identity if
  // there is no such rank.
  const auto shift = [&](int distance) {
    const auto rank_at = [&](int offset) {
      const int rank = comm.rank() + direction * offset;
      return rank >= 0 && rank < comm.size() ? rank : MPI_PROC_NULL;
    };
    std::ranges::copy(terms, std::ranges::copy(factors, message.begin()).out);
    MPI_Sendrecv_replace(message.data(), static_cast<int>(2 * count), MPI_DOUBLE, rank_at(distance),
                         kRecurrenceTag, rank_at(-distance), kRecurrenceTag, comm.raw(), MPI_STATUS_IGNORE);
    if (rank_at(distance) != MPI_PROC_NULL) {
      sent_traffic().bytes += static_cast<int64_t>(message.size() * sizeof(double));
      ++sent_traffic().messages;
    }
    if (rank_at(-distance) == MPI_PROC_NULL) std::fill_n(std::fill_n(message.begin(), count, 1), count, 0);
  };
  for (int distance = 1; distance < comm.size() - 1; distance *= 2) {
    shift(distance);
    for (std::size_t i = 0; i < count; ++i) {
      terms[i] += factors[i] * message[count + i];
      factors[i] *= message[i];
    }
  }
  shift(1);
  std::ranges::copy(std::span(message).subspan(count), terms.begin());
}

}  // namespace ringscan
