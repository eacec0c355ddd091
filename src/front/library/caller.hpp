#pragma once

#include <memory>

#include "base/mpi/comm.hpp"
#include "ringscan/results.hpp"

// This file lets the library live in a program that owns MPI, its threads and its error handling.
namespace ringscan {

/// This is a duplicate of the caller's communicator, so that the caller's messages and ringscan's never meet.
/// All ranks must construct and destroy it.
class CallerRanks {
 public:
  explicit CallerRanks(MPI_Comm original);
  CallerRanks(const CallerRanks&) = delete;
  CallerRanks& operator=(const CallerRanks&) = delete;
  ~CallerRanks() { MPI_Comm_free(&raw_); }

  Comm comm() const { return Comm(raw_); }
  /// Runs collective work as a call of the library, with its warnings, progress, interrupts and public
  /// errors.
  void call(const std::function<void()>& work) const;

 private:
  MPI_Comm raw_ = MPI_COMM_NULL;
};

/// Runs work that needs no other rank as a call of the library, and turns what it throws into a public error.
void call_alone(const std::function<void()>& work);

bool mpi_is_running();

/// A variable of `main` outlives MPI_Finalize. Its handles can then no longer be freed, nor need they be.
template <class State>
void leak_if_mpi_has_ended(std::unique_ptr<State>& state) {
  if (!mpi_is_running()) std::ignore = state.release();
}

/// Runs a check of this rank's input, and names the rank in the complaint that all ranks then throw.
template <class Check>
void check_each_rank(const Comm& comm, Check check) {
  comm.together([&] {
    try {
      check();
    } catch (const InputError& error) {
      throw InputError("rank {}: {}", comm.rank(), error.what());
    }
  });
}

/// Throws on all ranks unless each has the same value as rank 0.
template <class T>
void require_same(const Comm& comm, const T& mine, const char* name) {
  T first = mine;
  comm.broadcast_bytes(&first, sizeof first);
  check_each_rank(comm, [&] {
    if (mine != first) throw InputError("its {} must be the same as on rank 0", name);
  });
}

/// A hash lets `require_same` compare what has no fixed size.
inline std::size_t hash_of(std::span<const std::byte> bytes) {
  return std::hash<std::string_view>()({reinterpret_cast<const char*>(bytes.data()), bytes.size()});
}

}  // namespace ringscan
