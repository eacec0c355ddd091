#pragma once

#include <cstdint>
#include <filesystem>
#include <span>
#include <string>
#include <string_view>

namespace ringscan::hdf5 {

/// One process's hold on a file that is written under a temporary name beside its final one. It finds out
/// that the disk is full, which HDF5 and MPI-IO cannot be trusted to do. It makes no MPI call, and throws
/// `Failure`.
class PartialFile {
 public:
  explicit PartialFile(std::filesystem::path final_path) : final_path_(std::move(final_path)) {}
  PartialFile(const PartialFile&) = delete;
  PartialFile& operator=(const PartialFile&) = delete;
  /// The process that created the file removes it, unless it was published.
  ~PartialFile();

  /// Creates the file with `contents` as its first bytes, and removes any partial file that a killed job left
  /// for the same path.
  void create(std::string_view contents);
  /// Opens the file that another process created.
  void join(const std::string& name);

  /// Returns the temporary name within the folder, which other processes pass to `join`.
  const std::string& name() const { return name_; }
  /// Returns a path to the file that is short and has no colon, as MPI-IO needs.
  std::string plain_path() const;

  /// Makes sure that this process may write a file of `bytes`. The process that created the file also has the
  /// disk set that space aside.
  void reserve(std::int64_t bytes) const;
  /// Writes large data to a local disk without the page cache, whose fresh pages cost more time than the disk
  /// and count against a job's memory. For small data or another kind of file system it writes nothing and
  /// returns false.
  bool write_uncached(std::int64_t offset, std::span<const char> bytes);
  /// Closes the file, and throws if any write from this node has failed. On a local disk it waits for the
  /// writes only if `durable`.
  void finish(bool durable);
  /// Gives the finished file its final name in one step.
  void publish(bool durable);

  [[noreturn]] void fail(std::string_view cause) const;

 private:
  std::filesystem::path folder() const;
  void open_folder();
  void require(bool succeeded) const;

  std::filesystem::path final_path_;
  std::string name_;
  int folder_ = -1;
  int file_ = -1;
  int uncached_file_ = -1;
  bool owned_ = false;
};

}  // namespace ringscan::hdf5
