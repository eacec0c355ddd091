#pragma once

#include "base/mpi/comm.hpp"
#include "model/timeline/sample_source.hpp"
#include "ringscan/destriper.hpp"
#include "solve/options.hpp"

// From the installed API's types to the map-maker's. Faults are `CollectiveError`s.
namespace ringscan {

/// Runs a check of this rank's input, and names the rank in its complaint.
template <class Check>
void check_each_rank(const Comm& comm, Check check) {
  comm.together([&] {
    try {
      check();
    } catch (const InputError& error) {
      throw InputError("rank {}: {}", comm.rank(), error.what());
    }
  });
}

template <class T>
void require_same(const Comm& comm, const T& mine, const char* name) {
  T first = mine;
  comm.broadcast_bytes(&first, sizeof first);
  check_each_rank(comm, [&] {
    if (mine != first) throw InputError("its {} must be the same as on rank 0", name);
  });
}

/// For `require_same` of what has no fixed size.
inline std::size_t hash_of(std::span<const std::byte> bytes) {
  return std::hash<std::string_view>()({reinterpret_cast<const char*>(bytes.data()), bytes.size()});
}

void require_size(std::size_t size, std::size_t samples, const char* name);
void check_baseline_lengths(std::span<const int64_t> lengths, int64_t samples);
Grid checked_grid(const MapGrid& grid);
/// Collective.
MapMakerOptions checked_options(const Comm& comm, const DestriperOptions& options);

/// A caller's arrays, as a source. Construction and `show` are collective.
class ArraySource final : public SampleSource {
 public:
  /// `place` reads the arrays of `scan`; `values` does not.
  ArraySource(const Comm& comm, const MapGrid& grid, const Scan& scan);

  /// Checks a stream, which `values` then yields.
  void show(const Comm& comm, std::span<const double> stream);

  const Timeline& timeline() const override { return timeline_; }
  void place(std::size_t segment, Placement& placement) override;
  Values values(std::size_t segment) override;

 private:
  Timeline timeline_;
  Scan scan_;
  std::vector<bool> flagged_;
  std::span<const double> stream_;
  Array<double> segment_values_;
};

}  // namespace ringscan
