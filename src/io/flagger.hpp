#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "io/flag_table.hpp"
#include "mapping/samples.hpp"

namespace ringscan {

/// Where a segment lies, in the terms of flags.table. In a continuous scan an observation stands for a ring.
struct FlagPlace {
  int64_t ring = 0;
  int64_t first_sample = 0;
  std::uint32_t detector_id = 0;  ///< Keys the random flags.
};

/// Applies the keys of [flags] to one segment after another, in rising order of rings. No MPI.
class Flagger {
 public:
  /// Reads the table, for rings of up to `settings.scan.samples_per_ring`. Throws `InputError`.
  explicit Flagger(const Settings& settings);

  /// Sets the pixels of the segment's lost samples to -1, on both grids.
  void flag(Samples& samples, std::size_t segment, FlagPlace place);
  bool has_noise_factors() const { return !std::ranges::all_of(rules_, &FlagRule::lost); }
  /// Applies the noise factors of all the segments so far to their E.
  void scale_noise(Samples& samples) const;

 private:
  struct NoisierSamples {
    std::size_t segment;
    Slab range;
    double factor;
  };

  void advance_to(int64_t ring);

  Settings::Flags flags_;
  std::vector<FlagRule> rules_;  ///< By their first ring.
  bool factors_split_rings_ = false;
  std::size_t next_rule_ = 0;
  std::vector<FlagRule> active_;
  std::vector<NoisierSamples> noisier_;
};

/// Gives each sample the E of its segment, unless samples have their own.
void spread_sigma(Samples& samples);

}  // namespace ringscan
