#include "pipeline/stop_signal.hpp"

#include <atomic>
#include <csignal>

namespace ringscan {
namespace {

std::atomic<bool> requested = false;

void note_request(int /*signal*/) {
  requested = true;
}

}  // namespace

void catch_stop_signals() {
  for (const int signal : {SIGTERM, SIGUSR1, SIGINT}) {
    struct sigaction action {};
    action.sa_handler = note_request;
    action.sa_flags = signal == SIGINT ? SA_RESTART | SA_RESETHAND : SA_RESTART;
    sigaction(signal, &action, nullptr);
  }
}

bool stop_requested() {
  return requested;
}

}  // namespace ringscan
