#pragma once

#include "io/streams/stored_rows.hpp"
#include "io/streams/summary.hpp"

// These declarations choose and read the fields of a file that are mapped. They make no MPI call, and throw
// `InputError`.
namespace ringscan::streams {

/// Returns those of `fields` that input.signal names. If it names none, the result is the `usual` field or
/// the only one.
std::vector<std::string> choose_fields(const std::string& path, const std::vector<std::string>& fields,
                                       const std::string& usual, const StreamsRequest& request);

/// Reads the sum of the chosen fields of a continuous scan.
class FieldSum {
 public:
  /// `fields` are the names of all the file's streams, and `prefix` goes before a name to give its path in
  /// the file.
  FieldSum(const Hdf5Reader& file, const std::string& prefix, const std::vector<std::string>& fields,
           const std::string& usual, const StreamsRequest& request);

  const Hdf5Object& attributes() const { return parts_.front().object(); }
  const std::vector<std::string>& names() const { return names_; }
  const Shape& shape() const { return parts_.front().shape(); }

  /// Refuses fields whose shape is not (`names`, samples), or that cannot fit the memory limit.
  void require_shape(std::size_t names, const SizeLimit& limit) const;
  /// Prepares to convert every field to the first one's unit, at each row's own frequency. A frequency is 0
  /// if the file states none.
  void match_units(const StreamsRequest& request, std::vector<double> frequencies_ghz);
  /// Fills in the summary's unit, and whether a field's name or description tells of the dipole. It adds a
  /// warning about unmapped fields that the user may have meant.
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
