#include "base/interrupt.hpp"

#include "base/error.hpp"

namespace ringscan {
namespace {

struct {
  const std::function<bool()>* ask = nullptr;
  int scope = 0;
  bool wanted = false;
  bool interruptible = false;
} watch;

}  // namespace

InterruptWatch::InterruptWatch(int scope, const std::function<bool()>& wanted) {
  watch = {&wanted, scope};
}

InterruptWatch::~InterruptWatch() {
  watch = {};
}

bool InterruptWatch::is_on(int scope) {
  return watch.ask != nullptr && watch.scope == scope;
}

Interruptible::Interruptible(int scope) : outer_(watch.interruptible) {
  watch.interruptible = outer_ || InterruptWatch::is_on(scope);
}

Interruptible::~Interruptible() {
  watch.interruptible = outer_;
}

bool interrupt_wanted() {
  watch.wanted = watch.wanted || (watch.ask != nullptr && *watch.ask && (*watch.ask)());
  return watch.wanted;
}

void allow_interrupt() {
  if (watch.interruptible && interrupt_wanted()) throw Interruption();
}

}  // namespace ringscan
