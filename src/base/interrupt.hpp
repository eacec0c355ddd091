#pragma once

#include <functional>

// These let a caller of the library abandon a long call, as Python does on Ctrl-C. The command-line program
// does not use them. A `scope` is the `Comm::id` of the communicator that the call runs on.
namespace ringscan {

/// While this object lives, `wanted` is asked now and then whether to abandon the work on `scope`.
class InterruptWatch {
 public:
  InterruptWatch(int scope, const std::function<bool()>& wanted);
  InterruptWatch(const InterruptWatch&) = delete;
  InterruptWatch& operator=(const InterruptWatch&) = delete;
  ~InterruptWatch();

  /// Says whether a watch exists for that communicator.
  static bool is_on(int scope);
};

/// While this object lives, this rank may leave its work by an `Interruption`. Create it only where the ranks
/// of `scope` afterwards agree on errors, as `Comm::together` does.
class Interruptible {
 public:
  explicit Interruptible(int scope);
  Interruptible(const Interruptible&) = delete;
  Interruptible& operator=(const Interruptible&) = delete;
  ~Interruptible();

 private:
  bool outer_;  ///< The enclosing work was interruptible if this is true.
};

/// Asks whether the caller wants to abandon the call. Once the answer is yes, it stays so until the watch
/// ends.
bool interrupt_wanted();
/// Throws `Interruption` if the caller wants to abandon the call and an `Interruptible` is alive.
void allow_interrupt();

}  // namespace ringscan
