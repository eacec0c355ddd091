#include <gtest/gtest.h>
#include <sys/resource.h>

#include <csignal>
#include <fstream>
#include <numeric>

#include "io/hdf5/reader.hpp"
#include "io/hdf5/writer.hpp"
#include "support/files.hpp"

namespace ringscan {
namespace {

namespace fs = std::filesystem;
using test::world;

template <class Error, class Work>
void expect_error(const std::string& part, Work work) {
  try {
    work();
    ADD_FAILURE() << "no error with: " << part;
  } catch (const Error& error) {
    EXPECT_NE(std::string(error.what()).find(part), std::string::npos) << error.what();
  }
}

/// Makes this process's writes fail beyond `bytes`, as on a full disk.
class FileSizeLimit {
 public:
  explicit FileSizeLimit(rlim_t bytes, bool applies = true) : handler_(std::signal(SIGXFSZ, SIG_IGN)) {
    getrlimit(RLIMIT_FSIZE, &old_);
    const rlimit limit{bytes, old_.rlim_max};
    if (applies) setrlimit(RLIMIT_FSIZE, &limit);
  }
  ~FileSizeLimit() {
    setrlimit(RLIMIT_FSIZE, &old_);
    std::signal(SIGXFSZ, handler_);
  }

 private:
  rlimit old_{};
  void (*handler_)(int);
};

std::int64_t files_in(const fs::path& folder) {
  world().barrier();
  const std::int64_t count = std::distance(fs::directory_iterator(folder), fs::directory_iterator());
  world().barrier();
  return count;
}

/// Writes 0, 1, 2, ... as two rows, of which a third rank has none.
void write_counting(Hdf5Writer& file, std::int64_t columns) {
  file.create<float>("/group/values", {2, columns});
  const Slab rows = world().slab_of(2);
  std::vector<double> values(rows.size() * columns);
  std::iota(values.begin(), values.end(), rows.begin * columns);
  file.write("/group/values", {rows.begin, 0}, {rows.size(), columns}, values);
}

TEST(Hdf5, WhatRanksWriteIsReadBackWhateverThePath) {
  const test::ScratchFolder scratch(world());
  for (const fs::path& path : {scratch / "plain/a.h5", scratch / "ufs: 12:30/b: c.h5",
                               scratch / std::string(250, 'x') / std::string(250, 'y')}) {
    world().on_root([&] { fs::create_directory(path.parent_path()); });
    const std::string long_text(100000, 't');
    Hdf5Writer writer(world(), path);
    writer.set_attribute("text", long_text);
    writer.set_attribute("count", (std::int64_t{1} << 60) + 1);
    writer.set_attribute("real", 0.1);
    writer.set_attribute("nside", " 256 ");
    write_counting(writer, 3);
    writer.write_from_root("list", {2}, std::vector<std::int64_t>{7, -8});
    writer.create<std::int32_t>("unwritten", {2});
    writer.create<double>("empty", {0, 3});
    writer.create_constant("sigma", {100000, 100000}, 2.5);
    EXPECT_FALSE(fs::exists(path));
    writer.commit();

    EXPECT_EQ(files_in(path.parent_path()), 1);
    EXPECT_LT(fs::file_size(path), 120000U);
    const Hdf5Reader file(path);
    EXPECT_EQ(file.text("text"), long_text);
    EXPECT_EQ(file.integer("count"), (std::int64_t{1} << 60) + 1);
    EXPECT_EQ(file.number("real"), 0.1);
    EXPECT_EQ(file.integer("nside"), 256);
    EXPECT_TRUE(file.has_group("group") && !file.has_group("list") && !file.has("no/such"));
    EXPECT_EQ(file.dataset("group/values").read_all<int>(), (std::vector{0, 1, 2, 3, 4, 5}));
    EXPECT_EQ(file.dataset("list").read_all<double>(), (std::vector{7.0, -8.0}));
    EXPECT_EQ(file.dataset("unwritten").read_all<int>(), (std::vector{0, 0}));
    EXPECT_EQ(file.dataset("empty").shape(), (Shape{0, 3}));
    std::vector<float> block(2);
    file.dataset("group/values").read<float>({0, 1}, {2, 1}, block);
    EXPECT_EQ(block, (std::vector{1.F, 4.F}));
    file.dataset("sigma").read<float>({99999, 5}, {1, 2}, block);
    EXPECT_EQ(block, (std::vector{2.5F, 2.5F}));
  }
}

// Large blocks take another way to the disk than small ones, converted ones and those with gaps.
TEST(Hdf5, LargeBlocksAreReadBackWhateverIsWrittenBesideThem) {
  constexpr std::int64_t kRows = 4, kColumns = 1'700'003;
  const test::ScratchFolder scratch(world());
  const Slab mine = world().slab_of(kColumns);
  const auto counting = [](Slab rows, Slab columns) {
    std::vector<double> values(rows.size() * columns.size());
    for (std::int64_t row = 0; row < rows.size(); ++row)
      std::iota(&values[row * columns.size()], &values[row * columns.size()] + columns.size(),
                (rows.begin + row) * kColumns + columns.begin);
    return values;
  };
  Hdf5Writer writer(world(), scratch / "a.h5");
  const auto write = [&](const std::string& name, Slab rows, Slab columns) {
    writer.write(name, {rows.begin, columns.begin}, {rows.size(), columns.size()}, counting(rows, columns));
  };
  for (const std::string name : {"large first", "small first", "converted"}) {
    name == "converted" ? writer.create<float>(name, {kRows, kColumns})
                        : writer.create<double>(name, {kRows, kColumns});
    const Slab small{mine.begin, mine.begin + 5}, large{small.end, mine.end};
    for (const Slab columns : name == "small first" ? std::array{small, large} : std::array{large, small})
      write(name, {0, 1}, columns);
    write(name, {1, kRows}, mine);
  }
  writer.create<double>("gaps", {kRows, kColumns});
  write("gaps", {0, kRows}, mine);
  writer.commit();

  const Hdf5Reader reader(scratch / "a.h5");
  for (const std::string name : {"large first", "small first", "converted", "gaps"}) {
    std::vector<double> values(kRows * kColumns);
    reader.dataset(name).read<double>({0, 0}, {kRows, kColumns}, values);
    EXPECT_TRUE(values == counting({0, kRows}, {0, kColumns})) << name;
  }
}

TEST(Hdf5, AFailedWriteReachesEveryRankAndKeepsTheOlderFile) {
  const test::ScratchFolder scratch(world());
  const fs::path path = scratch / "maps.h5";
  world().on_root([&] { std::ofstream(scratch / ".maps.h5.partial-0123") << "left by a killed job"; });
  Hdf5Writer older(world(), path);
  write_counting(older, 2);
  older.commit();
  const auto attempt = [&](const std::string& cause, auto work) {
    expect_error<CollectiveError>(cause, work);
    EXPECT_EQ(files_in(scratch / ""), 1);
    EXPECT_EQ(Hdf5Reader(path).dataset("group/values").read_all<int>(), (std::vector{0, 1, 2, 3}));
  };
  const bool last = world().rank() == world().size() - 1;

  for (const rlim_t bytes : {0, 500, 20000, 100000}) {
    for (const bool everywhere : {true, false}) {
      attempt("maps.h5: File too large", [&] {
        const FileSizeLimit limit(bytes, everywhere || last);
        Hdf5Writer file(world(), path);
        write_counting(file, 100000);
        file.commit();
      });
    }
  }
  attempt("No space left", [&] { const Hdf5Writer file(world(), path, std::int64_t{1} << 55); });
  // Space that was reserved and is then refused, in the middle of a block and before it.
  for (const rlim_t bytes : {500000, 50000}) {
    attempt("cannot write", [&] {
      Hdf5Writer file(world(), path);
      file.create<float>("values", {200000});
      {
        const FileSizeLimit limit(bytes);
        if (last) file.write("values", {100000}, {100000}, std::vector<float>(100000, 1));
      }
      file.commit();
    });
  }
  // The same for HDF5's own records, which it writes as it closes the file.
  attempt("cannot write", [&] {
    Hdf5Writer file(world(), path);
    write_counting(file, 100000);
    const FileSizeLimit limit(0);
    file.commit();
  });
  attempt("does not take 1 values as a block (1) at (2)", [&] {
    Hdf5Writer file(world(), path);
    file.create<float>("values", {2});
    if (last) file.write("values", {2}, {1}, std::vector{1.F});
    file.create<float>("next", {2});
  });
  attempt("No such file", [&] { const Hdf5Writer file(world(), scratch / "missing/maps.h5"); });
}

TEST(Hdf5, TheReaderNamesTheFileAndTheFault) {
  const test::ScratchFolder scratch;
  const fs::path path = scratch / "new.h5";
  expect_error<InputError>("new.h5: cannot be opened: No such file", [&] { const Hdf5Reader file(path); });
  Hdf5Writer writer(Comm(MPI_COMM_SELF), path);
  writer.set_attribute("format_version", kFormatVersion + 1);
  writer.set_attribute("half", 0.5);
  writer.set_attribute("word", "many");
  writer.create<double>("values", {10000});
  writer.commit(Hdf5Writer::Sync::no);
  {
    const Hdf5Reader file(path);
    expect_error<InputError>("new.h5: has format_version 2, but this ringscan reads up to 1",
                             [&] { require_known_format(file); });
    expect_error<InputError>("new.h5: the attribute 'grid' is missing", [&] { file.text("grid"); });
    expect_error<InputError>("'half' must be a whole number", [&] { file.integer("half"); });
    expect_error<InputError>("'word' must be a number, not 'many'", [&] { file.number("word"); });
    expect_error<InputError>("new.h5: the dataset /total is missing", [&] { file.dataset("total"); });
    std::vector<double> two(2);
    expect_error<InputError>("new.h5, /values: has shape (10000)",
                             [&] { file.dataset("values").read<double>({9999}, {2}, two); });
  }
  fs::resize_file(path, 40000);
  expect_error<InputError>("truncated", [&] { const Hdf5Reader file(path); });
}

}  // namespace
}  // namespace ringscan
