#include "io/output/fits_writer.hpp"

#include <sys/resource.h>

#include <csignal>
#include <numeric>

#include "support/fits_bytes.hpp"
#include "support/readers.hpp"
#include "support/whole_map.hpp"

namespace ringscan {
namespace {

TEST(FitsWriting, TheWriterStreamsStandardFiles) {
  const test::ScratchFolder folder;
  const Grid grid{GridKind::healpix, 8, Frame::galactic};
  std::vector<double> values(3 * grid.pixel_count());
  std::iota(values.begin(), values.end(), 0.5);
  values[4] = NAN;
  const auto path = folder / "!out[2].fits.gz";
  FitsWriter writer(path, grid, {"I_STOKES", "Q_STOKES", "U_STOKES"}, "K_RJ");
  writer.append(std::span(values).first(30));
  EXPECT_THROW(writer.close(), Failure);
  EXPECT_FALSE(std::filesystem::exists(path));
  writer.append(std::span(values).subspan(30));
  writer.close();

  const std::string bytes = read_file_bytes(path);
  EXPECT_EQ(bytes.substr(2 * 2880 + 3 * 8, 16), test::big_endian('D', 3.5) + test::big_endian('D', kUnseen));
  EXPECT_NE(bytes.find("POLCCONV= 'COSMO"), std::string::npos);
  const WholeMap map = read_sky_map({path, true});
  EXPECT_TRUE(map.grid == grid && map.scale == TemperatureScale::rayleigh_jeans);
  EXPECT_EQ(map.values.back(), values.back());

  FitsWriter hits(path, {GridKind::healpix, 1, Frame::ecliptic}, {"HITS"}, "counts",
                  FitsWriter::Type::integer);
  hits.append(std::vector<double>(12, 5e9));
  hits.close();
  EXPECT_EQ(read_file_bytes(path).substr(2 * 2880, 8), test::big_endian('K', 5e9));
}

TEST(FitsWriting, AFullDiskIsAFailureAndLeavesNothing) {
  const test::ScratchFolder folder;
  const auto write = [&] {
    FitsWriter writer(folder / "map.fits", {GridKind::healpix, 64, Frame::ecliptic}, {"T"}, "K_CMB");
    writer.append(std::vector<double>(12 * 64 * 64, 1));
    writer.close();
  };
  rlimit usual{};
  getrlimit(RLIMIT_FSIZE, &usual);
  const auto handler = std::signal(SIGXFSZ, SIG_IGN);
  for (const rlim_t room : {3000, 100'000, 400'300}) {
    const rlimit small{room, usual.rlim_max};
    setrlimit(RLIMIT_FSIZE, &small);
    EXPECT_THROW(write(), Failure);
    setrlimit(RLIMIT_FSIZE, &usual);
    EXPECT_TRUE(std::filesystem::is_empty(folder / ""));
  }
  std::signal(SIGXFSZ, handler);
}

}  // namespace
}  // namespace ringscan
