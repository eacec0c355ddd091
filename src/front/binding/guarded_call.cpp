#include "front/binding/guarded_call.hpp"

#include <unistd.h>

#include <mutex>
#include <set>

#include "base/timer.hpp"
#include "front/cli/launcher.hpp"
#include "ringscan/results.hpp"

namespace py = pybind11;

namespace ringscan {
namespace {

// The mutex is recursive because an effect may drop the last reference to another object of the engine.
std::recursive_mutex engine_mutex;
// This is what Python code or a signal's handler has raised within the current call.
thread_local std::optional<py::error_already_set> raised;
thread_local bool stop_is_requested = false;

[[noreturn]] void raise_error(const char* kind, const std::string& message) {
  const py::object type = py::module_::import("ringscan._calls").attr(kind);
  if (std::optional cause = std::exchange(raised, std::nullopt)) {
    py::raise_from(*cause, type.ptr(), message.c_str());
  } else {
    PyErr_SetString(type.ptr(), message.c_str());
  }
  throw py::error_already_set();
}

std::set<std::string> variable_names() {
  std::set<std::string> names;
  for (char** entry = environ; *entry != nullptr; ++entry) names.emplace(*entry, std::strcspn(*entry, "="));
  return names;
}

// The variables that MPI adds to the environment are removed again, or a child process would take itself for
// a part of this job.
void start_mpi() {
  const std::set<std::string> before = variable_names();
  shorten_open_mpi_start();
  int provided = 0;
  MPI_Init_thread(nullptr, nullptr, MPI_THREAD_MULTIPLE, &provided);
  for (const std::string& name : variable_names()) {
    if (!before.contains(name)) unsetenv(name.c_str());
  }
  static const pid_t starter = getpid();
  Py_AtExit([] {
    int ended = 0;
    MPI_Finalized(&ended);
    if (ended == 0 && getpid() == starter) MPI_Finalize();
  });
}

}  // namespace

MPI_Comm communicator_of(std::optional<int> handle) {
  int started = 0, ended = 0;
  MPI_Initialized(&started);
  MPI_Finalized(&ended);
  if (ended != 0) raise_error("Error", "MPI has been ended in this process");
  if (started == 0) start_mpi();
  return handle ? MPI_Comm_f2c(*handle) : MPI_COMM_SELF;
}

void call_engine(const std::function<void()>& work) {
  thread_local int depth = 0;
  bool signalled = false;
  const auto should_stop = [&, since = Stopwatch()]() mutable {
    // Python's signal handlers need the GIL, which is too dear to take at every question.
    constexpr double kPollingIntervalS = 0.05;
    if (stop_is_requested || since.seconds() < kPollingIntervalS) return stop_is_requested;
    const py::gil_scoped_acquire gil;
    signalled = PyErr_CheckSignals() != 0;
    if (signalled) raised.emplace();
    since = {};
    return signalled || stop_is_requested;
  };
  const char* kind = nullptr;
  std::string message;
  {
    const py::gil_scoped_release released;
    const std::scoped_lock lock(engine_mutex);
    if (depth++ == 0) stop_when(should_stop);
    try {
      work();
    } catch (const std::exception& error) {
      kind = dynamic_cast<const BadInput*>(&error) != nullptr ? "BadInput" : "Error";
      message = error.what();
    }
    if (--depth == 0) stop_when({});
  }
  // What a signal raised, or an effect's KeyboardInterrupt or SystemExit, goes on as it is.
  if (raised && (signalled || !raised->matches(PyExc_Exception))) {
    std::exchange(raised, std::nullopt)->restore();
    throw py::error_already_set();
  }
  if (kind != nullptr) raise_error(kind, message);
}

void request_stop(bool wanted) {
  stop_is_requested = wanted;
}

void call_python(const std::function<void()>& work) {
  const py::gil_scoped_acquire gil;
  try {
    work();
  } catch (const py::error_already_set& error) {
    raised = error;
    const std::string_view text = error.what();
    throw std::runtime_error(std::string(text.substr(0, text.find("\n\nAt:"))));
  }
}

}  // namespace ringscan
