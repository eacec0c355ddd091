#include <healpix_base.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "io/maps/flux_unit.hpp"
#include "support/fits_bytes.hpp"
#include "support/readers.hpp"
#include "support/whole_map.hpp"

namespace ringscan {
namespace {

using test::Column;
using test::map_bytes;

class MapFiles : public testing::Test {
 protected:
  /// CFITSIO would take the brackets for a filter.
  std::string file(const std::string& bytes, bool gzipped = false) {
    return test::write_file(folder_ / "map[1].fits", bytes, gzipped);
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
    const Healpix_Base healpix(nside, RING, SET_NSIDE);
    for (int32_t& number : numbers) number = nested ? number : healpix.nest2ring(number);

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
    const WholeMap mask = read_whole_mask(file(map_bytes({{"T", type, ones_}}, "ORDERING='RING'")), {});
    EXPECT_EQ(std::count(mask.values.begin(), mask.values.end(), 1.0F), 12);
  }
  const std::vector<double> smooth = {0, 0.4, 0.6, 1, NAN, kUnseen, 1, 1, 1, 1, 1, 1};
  const WholeMap mask =
      read_whole_mask(file(map_bytes({{"I", 'E', ones_}, {"TMASK", 'E', smooth}}, plain_)), {});
  EXPECT_EQ(std::vector(mask.values.begin(), mask.values.begin() + 6),
            (std::vector<float>{0, 0, 1, 1, 0, 0}));
  EXPECT_REFUSED(read_whole_mask(file(map_bytes({{"T", 'E', smooth}}, "ORDERING='RING'")), {}),
                 "destripe.mask_frame");
  EXPECT_REFUSED(
      read_whole_mask(file(map_bytes({{"T", 'E', {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11}}}, plain_)), {}),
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
  EXPECT_REFUSED(read_whole_mask(harmonics(4, 1), {}), "a mask must be a map");
}

// The habits of the archives' files, on made-up ones.
TEST_F(MapFiles, ArchiveLayoutsAreReadOrRefusedRightly) {
  // RING numbers run from north to south, so at Nside 2 the equator is pixels 20 to 27.
  std::vector<double> band(48, 1), kept(48, 1);
  std::fill_n(&band[20], 8, 50);
  std::fill_n(&kept[20], 8, 0);
  const std::string bare = "ORDERING='RING'\nNSIDE=2\n";
  const std::string iqu =
      file(map_bytes({{"I_STOKES", 'E', band}, {"Q_STOKES", 'E', kept}, {"U_STOKES", 'E', kept}}, bare, 16));
  EXPECT_REFUSED(read_sky_map({iqu, true}), "sky.unit");
  const WholeMap full = read_sky_map({iqu, true, "mK", Frame::galactic});
  const WholeMap mask =
      read_whole_mask(file(map_bytes({{"I_STOKES", 'E', kept}}, bare, 16)), Frame::galactic);
  Column pixels{"PIXEL", 'J', {}};
  for (int p = 0; p < 48; ++p) {
    if (kept[p] == 1) pixels.values.push_back(p);
  }
  const WholeMap partial = sky(map_bytes({pixels, {"SIGNAL", 'E', std::vector<double>(40, 1)}},
                                         bare + "INDXSCHM='EXPLICIT'\nCOORDSYS='G'\nTUNIT2='mK'"));
  for (int p = 0; p < 48; ++p) {
    const bool in_plane = std::abs(full.grid.centre(p).z) < 0.1;
    EXPECT_FLOAT_EQ(full.values[3 * p], in_plane ? 0.05 : 0.001) << p;
    EXPECT_EQ(mask.values[p], in_plane ? 0 : 1) << p;
    EXPECT_TRUE(in_plane ? std::isnan(partial.values[p]) : partial.values[p] == full.values[3 * p]) << p;
  }
  EXPECT_REFUSED(sky(map_bytes({{"Q_POLARISATION", 'E', ones_}}, plain_)), "no temperature column");
  EXPECT_REFUSED(read_map_nside(file(map_bytes({{"T", 'E', ones_}}, bare))), "the table holds 12");
}

TEST_F(MapFiles, PublicFilesAreReadOrRefusedRightly) {
  const auto path = [](const char* name) { return (test::public_data("maps") / name).string(); };
  if (!std::filesystem::exists(path(""))) GTEST_SKIP() << path("") << " is absent";
  const std::string w_band = path("wmap_band_iqumap_r9_7yr_W_v4_udgraded32.fits");
  EXPECT_REFUSED(read_sky_map({w_band, true}), "sky.unit");
  const WholeMap full = read_sky_map({w_band, true, "mK", Frame::galactic});
  const WholeMap partial = read_sky_map({path("derived_wmap_W_partial_explicit.fits"), false});
  const WholeMap mask =
      read_whole_mask(path("wmap_temperature_analysis_mask_r9_7yr_v4_udgraded32.fits"), Frame::galactic);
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

}  // namespace
}  // namespace ringscan
