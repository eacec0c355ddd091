#pragma once

#include <functional>

// How a library's caller gives up a long call. The program does not use it.
namespace ringscan {

/// While it lives, `wanted` is asked now and then within the work of the communicator `scope`.
class InterruptWatch {
 public:
  InterruptWatch(int scope, const std::function<bool()>& wanted);
  InterruptWatch(const InterruptWatch&) = delete;
  InterruptWatch& operator=(const InterruptWatch&) = delete;
  ~InterruptWatch();

  static bool is_on(int scope);
};

/// Marks work that this rank may leave by an exception, as the ranks of `scope` then agree on it.
class Interruptible {
 public:
  explicit Interruptible(int scope);
  Interruptible(const Interruptible&) = delete;
  Interruptible& operator=(const Interruptible&) = delete;
  ~Interruptible();

 private:
  bool outer_;
};

/// Once true, it stays so until the watch ends.
bool interrupt_wanted();
/// Throws `Interruption` if that is wanted and the work is interruptible.
void allow_interrupt();

}  // namespace ringscan
