#pragma once

#include "input/streams/stored_rows.hpp"
#include "input/streams/summary.hpp"

// Which of a file's fields are mapped. No MPI; throws `InputError`.
namespace ringscan::streams {

/// Those of `fields` that input.signal names; without it, the `usual` one or the only one.
std::vector<std::string> choose_fields(const std::string& path, const std::vector<std::string>& fields,
                                       const std::string& usual, const StreamsRequest& request);

/// The sum of the chosen fields of a continuous scan.
class Signal {
 public:
  /// `fields` are the names of the streams, which lie in the file behind `prefix`.
  Signal(const Hdf5Reader& file, const std::string& prefix, const std::vector<std::string>& fields,
         const std::string& usual, const StreamsRequest& request);

  const Hdf5Object& attributes() const { return parts_.front().object(); }
  const Shape& shape() const { return parts_.front().shape(); }

  /// Refuses fields that are not (detectors, samples) with a row for each name, or that cannot fit.
  void require_shape(std::size_t names, const SizeLimit& limit) const;
  /// Puts every field into the first one's unit. `frequency_ghz` is the file's, or zero.
  void match_units(const StreamsRequest& request, double frequency_ghz);
  /// Fills in the unit and the frequency, and warns of fields that the user may have meant.
  void describe(FileSummary& summary) const;

  void read(int64_t row, Slab samples, std::span<double> values);

 private:
  std::vector<StoredRows> parts_;
  std::vector<double> factors_;
  Unit unit_;
  double frequency_ghz_ = 0;
  std::string warning_;
  std::vector<double> addend_;
};

}  // namespace ringscan::streams
