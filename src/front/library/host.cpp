#include "front/library/host.hpp"

#include <atomic>
#include <cstdio>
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

// The process as the program would have it, for the time of a call.
class CallScope {
 public:
  explicit CallScope(const Comm& comm) : watch_(comm.id(), stop_wanted) {
    enable_log(shows_progress && comm.is_root());
    divert_warnings(comm.is_root() ? keep_warning : nullptr);
  }
  CallScope(const CallScope&) = delete;
  CallScope& operator=(const CallScope&) = delete;
  ~CallScope() {
    divert_warnings(nullptr);
    enable_log(false);
  }

 private:
  InterruptWatch watch_;
  OneBlasThread blas_;
};

}  // namespace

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

Host::Host(MPI_Comm original) {
  call_alone([&] { duplicate_.emplace(original); });
}

void Host::call_alone(const std::function<void()>& work) {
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

void Host::call(const std::function<void()>& work) {
  call_alone([&] {
    if (is_gone()) throw InputError("MPI has been ended");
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
