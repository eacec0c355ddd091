#include "front/library/caller.hpp"

#include <cblas.h>

#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <mutex>

#include "base/log.hpp"

namespace ringscan {
namespace {

std::mutex warnings_mutex;
std::vector<std::string> untaken_warnings;
std::atomic<bool> shows_progress = false;
std::function<bool()> stop_wanted;
bool call_is_under_way = false;

void keep_warning(std::string text) {
  constexpr std::size_t kMostKept = 1000;
  const std::scoped_lock lock(warnings_mutex);
  if (untaken_warnings.size() < kMostKept) untaken_warnings.push_back(std::move(text));
}

// For the time of a call, this sets the process up as the ringscan program would have it. BLAS keeps to one
// thread, unless OPENBLAS_NUM_THREADS asks for more.
class CallScope {
 public:
  explicit CallScope(const Comm& comm) : watch_(comm.id(), stop_wanted) {
    enable_log(shows_progress && comm.is_root());
    divert_warnings(comm.is_root() ? keep_warning : nullptr);
    if (std::getenv("OPENBLAS_NUM_THREADS") == nullptr) openblas_set_num_threads(1);
  }
  CallScope(const CallScope&) = delete;
  CallScope& operator=(const CallScope&) = delete;
  ~CallScope() {
    openblas_set_num_threads(callers_threads_);
    divert_warnings(nullptr);
    enable_log(false);
  }

 private:
  InterruptWatch watch_;
  int callers_threads_ = openblas_get_num_threads();
};

}  // namespace

Error::Error(const std::string& message) : std::runtime_error(message) {}
BadInput::BadInput(const std::string& message) : Error(message) {}
Stopped::Stopped(const std::string& message) : Error(message) {}

std::vector<std::string> take_warnings() {
  const std::scoped_lock lock(warnings_mutex);
  return std::exchange(untaken_warnings, {});
}

void show_progress(bool shown) {
  shows_progress = shown;
}

void stop_when(std::function<bool()> wanted) {
  stop_wanted = std::move(wanted);
}

bool mpi_is_running() {
  int started = 0;
  int ended = 0;
  MPI_Initialized(&started);
  MPI_Finalized(&ended);
  return started != 0 && ended == 0;
}

CallerRanks::CallerRanks(MPI_Comm original) {
  call_alone([&] {
    if (!mpi_is_running()) throw InputError("MPI is not running; call MPI_Init first");
    if (original == MPI_COMM_NULL) throw InputError("the communicator is MPI_COMM_NULL");
    int between_groups = 0;
    MPI_Comm_test_inter(original, &between_groups);
    if (between_groups != 0) throw InputError("the communicator is an intercommunicator");
    if (MPI_Comm_dup(original, &raw_) != MPI_SUCCESS) throw Failure("cannot duplicate the communicator");
    // The layers below check no return codes.
    MPI_Comm_set_errhandler(raw_, MPI_ERRORS_ARE_FATAL);
  });
}

void call_alone(const std::function<void()>& work) {
  if (call_is_under_way) throw BadInput("an effect cannot call a Simulation or a map-maker");
  call_is_under_way = true;
  try {
    work();
    call_is_under_way = false;
  } catch (const std::exception& error) {
    call_is_under_way = false;
    const auto* agreed = dynamic_cast<const CollectiveError*>(&error);
    const ExitStatus status = agreed != nullptr ? agreed->status() : exit_status_of(error);
    const std::string message = printable(message_of(error));
    if (status == ExitStatus::bad_input) throw BadInput(message);
    if (status == ExitStatus::resumable) throw Stopped(message);
    throw Error(message);
  }
}

void CallerRanks::call(const std::function<void()>& work) const {
  call_alone([&] {
    if (!mpi_is_running()) throw InputError("MPI has been ended");
    const CallScope scope(comm());
    try {
      work();
    } catch (const CollectiveError& error) {
      constexpr std::string_view kOnlyRank = "rank 0: ";
      if (comm().size() > 1 || !std::string_view(error.what()).starts_with(kOnlyRank)) throw;
      throw CollectiveError(error.status(), error.what() + kOnlyRank.size());
    } catch (const std::exception& error) {
      if (comm().size() == 1) throw;
      // The other ranks would wait for this one for ever.
      std::fprintf(stderr, "ringscan: error: %s\n", printable(message_of(error)).c_str());
      MPI_Abort(comm().raw(), static_cast<int>(exit_status_of(error)));
    }
  });
}

}  // namespace ringscan
