#include "io/output/output_folder.hpp"

#include "io/text/text_file.hpp"
#include "support/readers.hpp"

namespace ringscan {
namespace {

using test::world;

class Publishing : public testing::Test {
 protected:
  using Files = std::map<std::string, std::string>;

  /// The text of each file that is not hidden.
  Files visible() const {
    Files files;
    for (const auto& entry : std::filesystem::directory_iterator(path)) {
      const std::string name = entry.path().filename();
      if (!name.starts_with('.')) files[name] = read_file_bytes(entry.path());
    }
    world().barrier();
    return files;
  }
  void publish(const Files& files, const std::vector<std::string>& kept = {}) const {
    OutputFolder folder(world(), path);
    for (const auto& [name, text] : files) folder.stage_text(name, text);
    folder.publish(kept);
  }

  test::ScratchFolder scratch{world()};
  std::filesystem::path path = scratch / "new/out";
};

TEST_F(Publishing, ResultsAppearOnlyWhenPublished) {
  OutputFolder folder(world(), path);
  folder.stage_text("maps.h5", "maps");
  folder.stage_text("summary.json", "{}");
  EXPECT_EQ(visible(), Files());
  EXPECT_FALSE(folder.has_results());
  folder.publish();
  EXPECT_EQ(visible(), (Files{{"maps.h5", "maps"}, {"summary.json", "{}"}}));
  EXPECT_REFUSED_BY_ALL(folder.require_no_results(), "already holds results (summary.json)");
  folder.mark_incomplete();
  EXPECT_EQ(visible(), (Files{{"maps.h5", "maps"}}));
}

TEST_F(Publishing, OlderResultsGoButKeptOnesAndTheUsersFilesStay) {
  publish({{"maps.h5", "old"}, {"nulls.h5", "old"}, {"streams.h5", "old"}, {"summary.json", "old"}});
  world().on_root([&] { test::write_file(path / "notes.txt", "mine"); });
  publish({{"maps.h5", "new"}, {"summary.json", "new"}}, {"streams.h5"});
  EXPECT_EQ(
      visible(),
      (Files{{"maps.h5", "new"}, {"notes.txt", "mine"}, {"streams.h5", "old"}, {"summary.json", "new"}}));
}

TEST_F(Publishing, AJobThatGivesUpLeavesTheOlderResultsAndNothingStaged) {
  const Files older{{"maps.h5", "old"}, {"summary.json", "old"}};
  publish(older);
  std::filesystem::path staged;
  {
    OutputFolder folder(world(), path);
    folder.stage_text("maps.h5", "new");
    staged = folder.stage("maps.h5");
    EXPECT_TRUE(std::filesystem::exists(staged));
    world().barrier();
  }
  world().barrier();
  EXPECT_FALSE(std::filesystem::exists(staged));
  EXPECT_EQ(visible(), older);
}

}  // namespace
}  // namespace ringscan
