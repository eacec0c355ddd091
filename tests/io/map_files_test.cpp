#include <sys/resource.h>
#include <zlib.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <csignal>
#include <numeric>

#include "formats/fits/table.hpp"
#include "input/maps/flux_unit.hpp"
#include "input/maps/sky_files.hpp"
#include "io/fits_bytes.hpp"
#include "io/reader_support.hpp"
#include "output/fits_writer.hpp"

namespace ringscan {
namespace {

struct Column {
  std::string name;
  char type;
  std::vector<double> values;
};

std::string big_endian(char type, double value) {
  const int size = type == 'B' || type == 'L' ? 1 : type == 'I' ? 2 : type == 'E' || type == 'J' ? 4 : 8;
  const std::uint64_t bits = type == 'D'   ? std::bit_cast<std::uint64_t>(value)
                             : type == 'E' ? std::bit_cast<std::uint32_t>(static_cast<float>(value))
                             : type == 'L' ? (value != 0 ? 'T' : 'F')
                                           : std::llround(value);
  std::string bytes;
  for (int i = size - 1; i >= 0; --i) bytes += static_cast<char>(bits >> (8 * i));
  return bytes;
}

std::string map_bytes(const std::vector<Column>& columns, const std::string& cards, std::size_t per_row = 1) {
  const std::size_t rows = columns[0].values.size() / per_row;
  std::string data;
  for (std::size_t row = 0; row < rows; ++row) {
    for (const Column& column : columns) {
      for (std::size_t i = 0; i < per_row; ++i)
        data += big_endian(column.type, column.values[row * per_row + i]);
    }
  }
  std::string header = fmt::format(
      "XTENSION='BINTABLE'\nBITPIX=8\nNAXIS=2\nNAXIS1={}\nNAXIS2={}\nPCOUNT=0\nGCOUNT=1\nTFIELDS={}\n",
      data.size() / rows, rows, columns.size());
  for (std::size_t c = 0; c < columns.size(); ++c) {
    header +=
        fmt::format("TTYPE{0}='{1}'\nTFORM{0}='{2}{3}'\n", c + 1, columns[c].name, per_row, columns[c].type);
  }
  return test::fits_bytes(header + cards, data);
}

class MapFiles : public testing::Test {
 protected:
  /// CFITSIO would take the brackets for a filter.
  std::string file(const std::string& bytes, bool gzipped = false) {
    std::string path = test::write_file(folder_ / "map[1].fits", bytes);
    if (gzipped) {
      gzFile packed = gzopen(path.c_str(), "wb");
      gzwrite(packed, bytes.data(), bytes.size());
      gzclose(packed);
    }
    return path;
  }
  WholeMap sky(const std::string& bytes, bool polarised = false) {
    return read_sky_map({file(bytes), polarised});
  }

  const test::ScratchFolder folder_;
  const std::vector<double> ones_ = std::vector<double>(12, 1);
  const std::string plain_ = "ORDERING='RING'\nNSIDE=1\nCOORDSYS='G'\nBUNIT='K'\n";
};

TEST_F(MapFiles, EveryLayoutTypeAndUnitGivesTheSameMap) {
  test::Chance chance(5);
  for (int trial = 0; trial < 100; ++trial) {
    const int nside = 1 << chance.below(4);
    const bool nested = chance.coin();
    const bool partial = chance.coin();
    const char type = "BIJKED"[chance.below(6)];
    const auto [unit, kelvin] = std::array<std::pair<const char*, double>, 4>{
        {{"K_CMB", 1}, {"mK, thermodynamic", 1e-3}, {"uK_RJ", 1e-6}, {"muKrj", 1e-6}}}[chance.below(4)];
    std::vector<int32_t> numbers(12 * nside * nside);
    std::iota(numbers.begin(), numbers.end(), 0);
    if (!nested) nested_to_ring(nside, numbers);

    std::vector<double> truth(numbers.size());
    Column pixels{"PIXEL", 'J', {}};
    Column values{chance.one_of({"I_STOKES", "T", "signal", "haslam"}), type,
                  std::vector<double>(partial ? 0 : truth.size())};
    for (std::size_t p = 0; p < truth.size(); ++p) {
      const bool missing = p > 0 && (partial || type == 'E' || type == 'D') && chance.below(5) == 0;
      truth[p] = missing ? NAN : chance.below(200);
      if (!partial) {
        values.values[numbers[p]] = missing && chance.coin() ? kUnseen : truth[p];
      } else if (!missing) {
        pixels.values.push_back(numbers[p]);
        values.values.push_back(truth[p]);
      }
    }
    const std::string cards = fmt::format("ORDERING='{0}'\nNSIDE={1}{2}{1}\nCOORDSYS='{3}'\nTUNIT{4}='{5}'",
                                          nested ? "NESTED" : "RING", chance.one_of({"", "'"}), nside,
                                          chance.one_of({"C", "EQUATORIAL"}), partial ? 2 : 1, unit);
    const std::string bytes =
        partial ? map_bytes({pixels, values}, cards) : map_bytes({values}, cards, 1 + chance.below(4));
    const std::string path = file(bytes, chance.coin());
    const WholeMap map = read_sky_map({path, false});
    ASSERT_EQ(map.grid, (Grid{GridKind::healpix, read_map_nside(path), Frame::equatorial}));
    ASSERT_EQ(map.values.size(), truth.size());
    EXPECT_EQ(map.scale == TemperatureScale::rayleigh_jeans, kelvin == 1e-6);
    for (std::size_t p = 0; p < truth.size(); ++p) {
      ASSERT_TRUE(std::isnan(truth[p]) ? std::isnan(map.values[p])
                                       : map.values[p] == static_cast<float>(truth[p] * kelvin));
    }
  }
}

TEST_F(MapFiles, StokesGoByNameAndIauIsTurned) {
  const std::vector<Column> columns = {{"U_STOKES", 'E', std::vector<double>(12, 3)},
                                       {"HITS", 'J', ones_},
                                       {"I_STOKES", 'E', ones_},
                                       {"Q_STOKES", 'E', std::vector<double>(12, 2)}};
  const WholeMap iau = sky(map_bytes(columns, plain_ + "POLCCONV='IAU'"), true);
  EXPECT_EQ(std::vector(iau.values.end() - 3, iau.values.end()), (std::vector<float>{1, 2, -3}));
  EXPECT_EQ(sky(map_bytes(columns, plain_), true).values[2], 3);
  const WholeMap overridden =
      read_sky_map({file(map_bytes(columns, plain_)), false, "mK_RJ", Frame::ecliptic});
  EXPECT_TRUE(overridden.values[0] == 1e-3F && overridden.grid.frame == Frame::ecliptic);
}

TEST_F(MapFiles, MasksAreZeroOrOne) {
  for (const char type : {'B', 'L', 'E'}) {
    const WholeMap mask = read_mask(file(map_bytes({{"T", type, ones_}}, "ORDERING='RING'")), {});
    EXPECT_EQ(std::count(mask.values.begin(), mask.values.end(), 1.0F), 12);
  }
  const std::vector<double> smooth = {0, 0.4, 0.6, 1, NAN, kUnseen, 1, 1, 1, 1, 1, 1};
  const WholeMap mask = read_mask(file(map_bytes({{"I", 'E', ones_}, {"TMASK", 'E', smooth}}, plain_)), {});
  EXPECT_EQ(std::vector(mask.values.begin(), mask.values.begin() + 6),
            (std::vector<float>{0, 0, 1, 1, 0, 0}));
  EXPECT_REFUSED(read_mask(file(map_bytes({{"T", 'E', smooth}}, "ORDERING='RING'")), {}),
                 "destripe.mask_frame");
  EXPECT_REFUSED(read_mask(file(map_bytes({{"T", 'E', {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11}}}, plain_)), {}),
                 "not a mask");
}

TEST_F(MapFiles, BrokenAndUnclearOnesAreRefused) {
  const std::vector<Column> column = {{"T", 'D', ones_}};
  EXPECT_REFUSED(sky(map_bytes(column, "ORDERING='RING'\nCOORDSYS='G'")), "sky.unit");
  EXPECT_REFUSED(sky(map_bytes(column, "ORDERING='RING'\nTUNIT1='K'")), "sky.frame");
  EXPECT_REFUSED(sky(map_bytes(column, plain_ + "TUNIT1='Jy/beam'")), "no temperature");
  EXPECT_REFUSED(sky(map_bytes(column, "NSIDE=1")), "ORDERING is missing");
  EXPECT_REFUSED(sky(map_bytes(column, "ORDERING='RING'\nNSIDE=65536")), "limit of 8192");
  EXPECT_REFUSED(sky(map_bytes(column, "ORDERING='RING'\nNSIDE=8192")), "the table holds 12");
  EXPECT_REFUSED(sky(map_bytes(column, plain_), true), "no Q and U");
  EXPECT_REFUSED(sky(map_bytes({{"PIXEL", 'I', {3, 12}}, {"T", 'E', {1, 1}}}, plain_)),
                 "row 2: the pixel number 12 is out");
  EXPECT_REFUSED(sky(map_bytes({{"PIXEL", 'I', {3, 3}}, {"T", 'E', {1, 1}}}, plain_)), "comes twice");
  EXPECT_REFUSED(sky("1 2 3"), "not a FITS file");

  const std::string whole = map_bytes(column, plain_);
  EXPECT_REFUSED(sky(std::string(whole).replace(whole.find("NAXIS1") + 29, 1, "?")), "a valid NAXIS1 is due");
  EXPECT_REFUSED(sky(std::string(whole).replace(whole.find("NAXIS2") + 30, 3, "\xEF\xBB\xBF")),
                 "a valid NAXIS2 is due");
  EXPECT_REFUSED(sky(std::string(whole).replace(whole.find("TTYPE1") + 10, 70, 70, 'x')),
                 "a column's name is due");
  EXPECT_REFUSED(sky(whole.substr(0, 2 * 2880 + 20)), "cut short in row 3 of 12");
  for (std::size_t length = 0; length < 2 * 2880 + 96; length += 193) {
    EXPECT_REFUSED(sky(whole.substr(0, length)), "map[1].fits");
    EXPECT_REFUSED(read_sky_map({file(whole.substr(0, length), true), false}), "map[1].fits");
  }
  const std::string packed = read_file_bytes(file(whole, true));
  EXPECT_REFUSED(sky(packed.substr(0, packed.size() - 10)), "cut short");
}

TEST_F(MapFiles, OnlyRingOrderHasAnyNside) {
  std::vector<double> values(12 * 3 * 3);
  std::iota(values.begin(), values.end(), 0);
  const WholeMap map = sky(map_bytes({{"T", 'E', values}}, "ORDERING='RING'\nCOORDSYS='G'\nBUNIT='K'"));
  EXPECT_EQ(map.values[map.grid.pixel(unit_vector(kPi - 0.01, -0.1))], 107);
  EXPECT_REFUSED(sky(map_bytes({{"T", 'E', values}}, "ORDERING='NESTED'")),
                 "NESTED order needs a power of two");
}

TEST(FluxUnits, TheCaseTellsMegaFromMilli) {
  for (const char* text : {"MJy/sr", "MJY/SR", "MJy sr^-1", "MJy.sr-1", "MJy / steradian"}) {
    EXPECT_EQ(parse_flux_unit(text), (FluxUnit{1e6, false})) << text;
  }
  EXPECT_EQ(parse_flux_unit("mJy/pix"), (FluxUnit{1e-3, true}));
  for (const char* text : {"mjy/sr", "Jy", "Jy/beam", "MJy sr", "10 Jy/sr"})
    EXPECT_FALSE(parse_flux_unit(text)) << text;
}

TEST_F(MapFiles, LaterTablesAreReadAndGuarded) {
  const std::string first = map_bytes({{"T", 'D', std::vector<double>(100'000, 1)}}, "BUNIT='K'");
  const std::string second =
      test::fits_bytes(
          "XTENSION='BINTABLE'\nBITPIX=8\nNAXIS=2\nNAXIS1=4\nNAXIS2=2\nPCOUNT=0\nGCOUNT=1\nTFIELDS=1\n"
          "TTYPE1='NAME'\nTFORM1='4A'",
          "27M 100a")
          .substr(2880);
  for (const bool gzipped : {false, true}) {
    const std::string path = file(first + second, gzipped);
    EXPECT_TRUE(FitsTable(path).has_next());
    FitsTable names(path, 1);
    names.load();
    EXPECT_EQ(names.read_texts(names.columns().front()), (std::vector<std::string>{"27M", "100a"}));
    EXPECT_TRUE(!names.has_next() && names.keyword("BUNIT").empty());
    EXPECT_REFUSED(FitsTable(path, 2).has_next(), "no table after its first 2");
    const std::string broken = std::string(second).replace(second.find("NAXIS1") + 29, 1, "?");
    EXPECT_REFUSED(FitsTable(file(first + broken, gzipped), 1).has_next(), "a valid NAXIS1 is due");
  }
}

TEST_F(MapFiles, BrokenHarmonicsAreRefused) {
  const auto harmonics = [&](double index, double value) {
    return file(
        map_bytes({{"index", 'D', {3, index}}, {"real", 'E', {1, value}}, {"imag", 'E', {0, 0}}}, ""));
  };
  EXPECT_EQ(read_harmonics_lmax(harmonics(16, 1), false), 3);
  EXPECT_REFUSED(read_harmonics_lmax(harmonics(0, 1), false), "row 2: the index 0 is no l^2");
  EXPECT_REFUSED(read_harmonics_lmax(harmonics(2, 1), false), "negative m");
  EXPECT_REFUSED(read_harmonics_lmax(harmonics(3, 1), false), "comes twice");
  EXPECT_REFUSED(read_harmonics_lmax(harmonics(1e12, 1), false), "past the limit");
  EXPECT_REFUSED(read_harmonics_lmax(harmonics(4, NAN), false), "no finite value");
  EXPECT_REFUSED(read_sky_harmonics({harmonics(4, 1), false, "Jy/pixel"}, {}), "has no pixels");
  EXPECT_REFUSED(read_mask(harmonics(4, 1), {}), "a mask must be a map");
}

TEST_F(MapFiles, PublicFilesAreReadOrRefusedRightly) {
  const auto path = [](const char* name) { return (test::public_data("maps") / name).string(); };
  if (!std::filesystem::exists(path(""))) GTEST_SKIP() << path("") << " is absent";
  const std::string w_band = path("wmap_band_iqumap_r9_7yr_W_v4_udgraded32.fits");
  EXPECT_REFUSED(read_sky_map({w_band, true}), "sky.unit");
  const WholeMap full = read_sky_map({w_band, true, "mK", Frame::galactic});
  const WholeMap partial = read_sky_map({path("derived_wmap_W_partial_explicit.fits"), false});
  const WholeMap mask =
      read_mask(path("wmap_temperature_analysis_mask_r9_7yr_v4_udgraded32.fits"), Frame::galactic);
  for (std::size_t p = 0; p < mask.values.size(); ++p) {
    ASSERT_TRUE(mask.values[p] == 1 ? partial.values[p] == full.values[3 * p] : std::isnan(partial.values[p]))
        << p;
  }
  // With the right ordering, the brightest pixel lies in the Galactic plane.
  for (const WholeMap& map :
       {read_sky_map({path("derived_wmap_V_nested_f64_K.fits.gz"), false}),
        read_sky_map({path("pysm_check2synch_30p0_64.fits"), false}),
        read_sky_map({path("skyviewer_test_iqu.fits"), false, "", Frame::galactic}),
        read_sky_map({path("BP7_70GHz_nocmb_n0256.fits"), false, "uK", Frame::galactic})}) {
    const auto peak = std::max_element(map.values.begin(), map.values.end());
    EXPECT_LT(std::abs(map.grid.centre(static_cast<int32_t>(peak - map.values.begin())).z), 0.11);
    EXPECT_TRUE(*peak > 5e-4 && *peak < 0.5) << *peak;
  }
  EXPECT_REFUSED(read_sky_map({path("justq_gal2ecl.fits.gz"), false, "K", Frame::ecliptic}),
                 "no temperature column");
  EXPECT_REFUSED(read_map_nside(path("rcosmo_CMB_testmap_1024_5cols_10rows.fits")), "the table holds 10");
}

TEST_F(MapFiles, TheWriterStreamsStandardFiles) {
  const Grid grid{GridKind::healpix, 8, Frame::galactic};
  std::vector<double> values(3 * grid.pixel_count());
  std::iota(values.begin(), values.end(), 0.5);
  values[4] = NAN;
  const auto path = folder_ / "!out[2].fits.gz";
  FitsWriter writer(path, grid, {"I_STOKES", "Q_STOKES", "U_STOKES"}, "K_RJ");
  writer.append(std::span(values).first(30));
  EXPECT_THROW(writer.close(), Failure);
  EXPECT_FALSE(std::filesystem::exists(path));
  writer.append(std::span(values).subspan(30));
  writer.close();

  const std::string bytes = read_file_bytes(path);
  EXPECT_EQ(bytes.substr(2 * 2880 + 3 * 8, 16), big_endian('D', 3.5) + big_endian('D', kUnseen));
  EXPECT_NE(bytes.find("POLCCONV= 'COSMO"), std::string::npos);
  const WholeMap map = read_sky_map({path, true});
  EXPECT_TRUE(map.grid == grid && map.scale == TemperatureScale::rayleigh_jeans);
  EXPECT_EQ(map.values.back(), values.back());

  FitsWriter hits(path, {GridKind::healpix, 1, Frame::ecliptic}, {"HITS"}, "counts",
                  FitsWriter::Type::integer);
  hits.append(std::vector<double>(12, 5e9));
  hits.close();
  EXPECT_EQ(read_file_bytes(path).substr(2 * 2880, 8), big_endian('K', 5e9));
}

TEST_F(MapFiles, AFullDiskIsAFailureAndLeavesNothing) {
  const auto write = [&] {
    FitsWriter writer(folder_ / "map.fits", {GridKind::healpix, 64, Frame::ecliptic}, {"T"}, "K_CMB");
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
    EXPECT_TRUE(std::filesystem::is_empty(folder_ / ""));
  }
  std::signal(SIGXFSZ, handler);
}

}  // namespace
}  // namespace ringscan
