#pragma once

#include <filesystem>
#include <string>
#include <thread>

namespace ringscan {

/// Keeps a second job out of a folder. It makes no MPI call, and throws `InputError` or `Failure`.
///
/// The system's lock on `.lock` may hold on one node only, as under Lustre's `localflock`, or not at all. So
/// the holder also names itself in `.owner`, and raises a count there twice a second. A rival takes the
/// folder if the count stands still for 5 seconds by its own clock. The old owner may only have been
/// suspended, so an owner must call `require_owner` before it changes any result.
class FolderLock {
 public:
  explicit FolderLock(std::filesystem::path folder);
  FolderLock(const FolderLock&) = delete;
  FolderLock& operator=(const FolderLock&) = delete;
  ~FolderLock();

  /// Returns a random word that tells this lock from any other.
  const std::string& token() const { return token_; }
  /// Returns the text with which this lock's `.owner` begins. It is empty if that file could not be written.
  const std::string& record() const { return record_; }

 private:
  struct Descriptor {
    int value = -1;
    ~Descriptor();
  };

  void lock_through_system();
  /// Creates `.owner`, after waiting for any other owner to end or to fall silent.
  void claim();
  /// Writes the record and a count to `.owner`, and says whether that succeeded.
  bool beat(std::uint64_t count) const;

  std::filesystem::path folder_;
  std::string token_;
  std::string record_;
  Descriptor lock_;
  Descriptor owner_;
  std::jthread heartbeat_;
};

/// Says whether the lock with this record still has the folder. Any process may ask.
bool is_owner(const std::filesystem::path& folder, const std::string& record);
/// Throws `Failure` unless the lock with this record still has the folder.
void require_owner(const std::filesystem::path& folder, const std::string& record);

}  // namespace ringscan
