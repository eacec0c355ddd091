#include "simulate/effects/effects.hpp"

namespace ringscan {
namespace {

class Added final : public Effect {
 public:
  explicit Added(const AddedEffect& effect) : effect_(effect) {}

  void start(int64_t realisation, Spins /*spins*/) override { realisation_ = realisation; }
  void apply(const Recording& recording) override { effect_.apply(realisation_, recording); }

 private:
  const AddedEffect& effect_;
  int64_t realisation_ = 0;
};

}  // namespace

std::unique_ptr<Effect> make_added(const Mission& mission, std::size_t number, Causes causes) {
  return causes.has(added_cause(number)) ? std::make_unique<Added>(mission.systematics.added[number])
                                         : nullptr;
}

}  // namespace ringscan
