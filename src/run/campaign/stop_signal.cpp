#include "run/campaign/stop_signal.hpp"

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
  sigset_t caught;
  sigemptyset(&caught);
  for (const int signal : {SIGTERM, SIGUSR1, SIGUSR2, SIGINT}) {
    struct sigaction action {};
    action.sa_handler = note_request;
    action.sa_flags = signal == SIGINT ? SA_RESTART | SA_RESETHAND : SA_RESTART;
    sigaction(signal, &action, nullptr);
    sigaddset(&caught, signal);
  }
  pthread_sigmask(SIG_UNBLOCK, &caught, nullptr);  // A launcher may have left them blocked.
}

bool stop_requested() {
  return requested;
}

}  // namespace ringscan
