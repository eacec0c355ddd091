#pragma once

#include "io/streams/stored_rows.hpp"
#include "io/streams/summary.hpp"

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
  const std::vector<std::string>& names() const { return names_; }
  const Shape& shape() const { return parts_.front().shape(); }

  /// Refuses fields that are not (detectors, samples) with a row for each name, or that cannot fit.
  void require_shape(std::size_t names, const SizeLimit& limit) const;
  /// Puts every field into the first one's unit, at each row's own frequency. That is zero where the file
  /// states none.
  void match_units(const StreamsRequest& request, std::vector<double> frequencies_ghz);
  /// Fills in the unit, and whether a field's name tells of the dipole. It warns of fields that the user may
  /// have meant.
  void describe(FileSummary& summary) const;

  void read(int64_t row, Slab samples, std::span<double> values);

 private:
  std::vector<StoredRows> parts_;
  std::vector<std::string> names_;
  std::vector<Unit> units_;
  std::vector<double> frequencies_ghz_;
  std::string warning_;
  std::vector<double> addend_;
};

}  // namespace ringscan::streams
