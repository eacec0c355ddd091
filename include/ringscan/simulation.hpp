#pragma once

#include <optional>

#include "ringscan/results.hpp"

namespace ringscan {

/// A ring, or a piece of a continuous scan, of one detector. Temperatures are in kelvin of `output.units`.
struct Block {
  std::int64_t realisation = 0;
  int detector = 0;        ///< In the order of `Simulation::detector_names`.
  std::int64_t index = 0;  ///< The ring, or the piece's place in time. No number of ranks changes it.
  double start_s = 0;
  double sample_time_s = 0;
  int spins = 1;                               ///< Averaged into a ring.
  double spin_angle = 0, spin_angle_step = 0;  ///< At the first sample, and to the next, in radians.
  std::span<const std::int64_t> baseline_lengths{};

  std::span<const std::int32_t> pixels{};  ///< Nested; negative where flagged.
  std::span<const double> x{}, y{}, z{};   ///< The beam's assumed direction, in the map's frame.
  std::span<const float> q{}, u{};         ///< Empty unless the map is polarised.
  std::span<const double> sigmas{};
  std::span<const float> sky{};    ///< The ideal signal.
  std::span<const float> total{};  ///< What is recorded; to an effect, what has been so far.
};

/// Sets what is to be added to each sample of a block, whose arrays last for the call. It may see a block
/// more than once, and must then do the same. What it throws fails the call on every rank.
using EffectFunction = std::function<void(const Block& block, std::span<double> added)>;

/// The realisations of `ringscan mc`, without files. What is said at `Destriper` of MPI and PETSc holds here
/// too. All but the accessors and `next_block` is collective, with the same arguments on all ranks.
class Simulation {
 public:
  /// `file` may be empty. `settings`, such as {"noise.knee_hz", "0.1"}, override it.
  Simulation(MPI_Comm comm, const std::string& file, const std::map<std::string, std::string>& settings = {});
  Simulation(Simulation&& other) noexcept;
  Simulation& operator=(Simulation&& other) noexcept;
  ~Simulation();

  /// It acts after the built-in effects and the noise, and is the line `name` of the error budget.
  void add_effect(const std::string& name, EffectFunction effect);

  /// Simulates, destripes and judges one. Those that are asked for in rising order share their passes.
  Results realisation(std::int64_t number);

  /// Has `next_block` yield this rank's streams of a realisation, until the next collective call.
  void start_streams(std::int64_t realisation);
  /// Valid until the next call. Empty after the last.
  std::optional<Block> next_block();

  /// Every key's value, as settings.ini would have it.
  std::map<std::string, std::string> settings() const;
  std::vector<std::string> detector_names() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace ringscan
