#pragma once

#include <filesystem>
#include <string>
#include <thread>

namespace ringscan {

/// Keeps a second job out of a folder. No MPI; throws `InputError` or `Failure`.
///
/// The system's lock on `.lock` may hold on one node only, as under Lustre's `localflock`, or not at all. So
/// the holder also names itself in `.owner`, and counts up there. A rival times the count by its own clock,
/// and takes the folder from an owner that is silent. That owner may only have been suspended, so it must
/// call `require_owner` before it changes any result.
class FolderLock {
 public:
  explicit FolderLock(std::filesystem::path folder);
  FolderLock(const FolderLock&) = delete;
  FolderLock& operator=(const FolderLock&) = delete;
  ~FolderLock();

  /// Differs between any two locks.
  const std::string& token() const { return token_; }
  /// How `.owner` begins. Empty if it could not be written.
  const std::string& record() const { return record_; }

 private:
  struct Descriptor {
    int value = -1;
    ~Descriptor();
  };

  void lock_through_system();
  void claim();
  bool beat(std::uint64_t count) const;

  std::filesystem::path folder_;
  std::string token_;
  std::string record_;
  Descriptor lock_;
  Descriptor owner_;
  std::jthread heart_;
};

/// Whether the lock with this record still has the folder. Any process may ask.
bool is_owner(const std::filesystem::path& folder, const std::string& record);
void require_owner(const std::filesystem::path& folder, const std::string& record);

}  // namespace ringscan
