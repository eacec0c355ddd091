#include <algorithm>
#include <cmath>

#include "io/flag_table.hpp"
#include "io/reader_support.hpp"
#include "io/tables/detector_table.hpp"
#include "io/tables/spin_axis_table.hpp"
#include "io/text/decode.hpp"

namespace ringscan {
namespace {

using Cells = std::vector<std::vector<std::string>>;

std::vector<Detector> detectors(const std::string& text, const std::vector<std::string>& select = {}) {
  return parse_detector_table(text, "t.csv", {"", 0, Beam(), 200, {0.05, 1, 0, 0}}, {"", select, {}}, 30)
      .detectors;
}

std::vector<Vec3> axes(const std::string& text) {
  return parse_spin_axis_table(text, "t.csv");
}

std::vector<FlagRule> flags(const std::string& text) {
  Settings settings;
  settings.scan.rings = 10;
  settings.scan.samples_per_ring = 100;
  settings.detectors = detectors("name\nA1\nB1\nB2");
  return parse_flag_table(text, "t.csv", settings);
}

/// The cells, header first, in one of the many ways that people write a table.
std::string written(const Cells& cells, test::Chance& chance) {
  const std::string delimiter = chance.one_of({",", ", ", ";", "\t", " ", "   ", " | "});
  const bool decimal_comma = delimiter[0] != ',' && chance.coin();
  const std::string quote = chance.one_of({"", "", "\""});
  std::string text =
      chance.one_of({"", "Detector and ring table, 3 May\n", "# name and longitude of each\n\n"});
  if (quote.empty()) text += chance.one_of({"", "# "});
  for (const std::vector<std::string>& row : cells) {
    for (std::size_t i = 0; i < row.size(); ++i) {
      std::string cell = row[i];
      if (decimal_comma) std::replace(cell.begin(), cell.end(), '.', ',');
      if (&row == cells.data() && chance.coin())
        std::transform(cell.begin(), cell.end(), cell.begin(), toupper);
      text += fmt::format("{0}{1}{2}{1}", i > 0 ? delimiter : "", quote, cell);
    }
    text += chance.one_of({"\n", "\n", " \n\n", " # checked; it's 1,5\n", "\n;;\n"});
  }
  return chance.saved(text);
}

TEST(Tables, OrdinaryFilesEqualCleanOnes) {
  test::Chance chance(3);
  for (int trial = 0; trial < 400; ++trial) {
    Cells detector_cells = {{"name", "phi_deg", "knee_hz"}};
    Cells axis_cells = {{"latitude_deg", "longitude_deg"}};
    std::vector<std::array<double, 2>> truth(1 + chance.below(5));
    for (auto& [angle, size] : truth) {
      angle = std::round(chance.between(-90, 90) * 100) / 100;
      size = std::round(chance.between(0, 360) * 100) / 100;
      detector_cells.push_back(
          {fmt::format("d{}", detector_cells.size()), fmt::format("{}", angle), fmt::format("{:e}", size)});
      axis_cells.push_back({fmt::format("{}", angle), fmt::format("{}", size)});
    }
    const std::string detector_text = written(detector_cells, chance);
    const std::string axis_text = written(axis_cells, chance);
    SCOPED_TRACE(decode_text(detector_text, "") + decode_text(axis_text, ""));
    const std::vector<Detector> read = detectors(detector_text);
    const std::vector<Vec3> vectors = axes(axis_text);
    ASSERT_EQ(read.size(), truth.size());
    ASSERT_EQ(vectors.size(), truth.size());
    for (std::size_t row = 0; row < truth.size(); ++row) {
      const auto [angle, size] = truth[row];
      EXPECT_EQ(read[row].name, detector_cells[row + 1][0]);
      EXPECT_EQ(read[row].beam.phi_deg, angle);
      EXPECT_EQ(read[row].noise.knee_hz, size);
      EXPECT_EQ(read[row].net_uk_sqrt_s, 200);
      EXPECT_NEAR(vectors[row].z, std::sin(angle * kDegree), 1e-14);
      EXPECT_NEAR(vectors[row].y, std::cos(angle * kDegree) * std::sin(size * kDegree), 1e-14);
    }
  }
}

TEST(Tables, SpinAxesGoByTheirHeader) {
  for (const char* text :
       {"90 30", "0,90,30", "My axes of May\n90;30,0", "# columns: lat lon in degrees\n30 90",
        "Ring\tLongitude (deg)\tColatitude [deg]\n1\t90\t60", "time,lon_rad,lat\nnoon,1.57079632679,30"}) {
    EXPECT_NEAR(norm(axes(text).at(0) - Vec3{0, std::sqrt(0.75), 0.5}), 0, 1e-9) << text;
  }
}

TEST(Tables, BrokenOnesNameThePlace) {
  EXPECT_REFUSED(axes("0 0\n1 91"), "t.csv, line 2, column 2: 91 is out of range");
  EXPECT_REFUSED(axes("0 0\n1"), "line 2: 1 value(s) where the table has 2");
  EXPECT_REFUSED(axes("b l\n0 0"), "line 1: 'b l' is neither a header");
  EXPECT_REFUSED(axes("#N/A,0\n1,0"), "line 1");
  EXPECT_REFUSED(axes("ra,dec\n0,0"), "not ecliptic");
  EXPECT_REFUSED(axes("ring,lon,lat\n0,0,0\n2,0,0"), "ring 1 is due");
  EXPECT_REFUSED(axes("lon;lat\n1.200;0,5"), "could be 1.2 or 1200");
  EXPECT_REFUSED(axes("\xFF\xFE"
                      "1"),
                 "cut short");
  EXPECT_REFUSED(axes(std::string("1 2\n\0", 5)), "line 2: a zero byte");
  EXPECT_REFUSED(axes("PK\x03\x04"), "workbook");
  EXPECT_REFUSED(detectors("name,knee_hs\nA,1"), "did you mean knee_hz?");
  EXPECT_REFUSED(detectors("name,fwhm\nA,1"), "did you mean fwhm_arcmin?");
  EXPECT_REFUSED(detectors("name,fwhm_deg,fwhm_arcmin\nA,1,60"), "keep one");
  EXPECT_REFUSED(detectors("name,slope\nA,nan"), "line 2, column slope");
  EXPECT_REFUSED(detectors("name,fmin_hz\nA,1"), "above knee_hz");
  EXPECT_REFUSED(detectors("name\nA\na"), "line 3: a second detector");
  EXPECT_REFUSED(detectors("name\nLFI27M", {"LFI72M"}), "nearest name is 'LFI27M'");
  EXPECT_REFUSED(flags("ring\n10"), "from 0 to 9");
  EXPECT_REFUSED(flags("first_ring,last_ring\n3,2"), "before");
  EXPECT_REFUSED(flags("ring,detector\n3,C"), "no detector matches 'C'");
  EXPECT_REFUSED(flags("ring,noise_factor\n3,#DIV/0!"), "not a finite number");

  const test::ScratchFolder folder;
  std::filesystem::resize_file(test::write_file(folder / "huge", ""), kMaxTextBytes + 1);
  EXPECT_REFUSED(read_file_bytes(folder / "huge"), "limit of 64 MB");
}

TEST(Tables, FlagRulesAreHalfOpenAndPerDetector) {
  std::string rules;
  for (const FlagRule& rule : flags("first_ring,last_ring,first_sample,last_sample,detector,noise_factor\n"
                                    "2,4,,,,\n9,9,10,19,b*,1.5\n")) {
    rules += fmt::format("[{} {}) [{} {}) {} {} {};", rule.rings.begin, rule.rings.end, rule.samples.begin,
                         rule.samples.end, rule.detector, rule.lost, rule.noise_factor);
  }
  EXPECT_EQ(rules, "[2 5) [0 100) -1 true 1;[9 10) [10 20) 1 false 1.5;[9 10) [10 20) 2 false 1.5;");
  EXPECT_EQ(flags("# lost\n3\n7\n").at(1).rings, (Slab{7, 8}));
}

TEST(Tables, ShippedFocalPlanesMatchPlancksModel) {
  const auto path = test::public_data("lfi/lfi_instrument.csv");
  if (!std::filesystem::exists(path)) GTEST_SKIP() << path << " is absent";
  const std::string model = read_file_bytes(path);
  const Detector main_arm = detectors(model, {"lfi2[78]?"}).at(0);
  EXPECT_EQ(main_arm.id, 18U);
  EXPECT_NEAR(main_arm.beam.polarisation_deg, -22.46 + 89.7, 1e-12);
  EXPECT_EQ(main_arm.noise.slope, 0.92);

  std::size_t count = 0;
  for (const int band : {30, 44, 70}) {
    for (const Detector& ours :
         detectors(read_file_bytes(fmt::format("{}/jobs/lfi/lfi{}.csv", RINGSCAN_SOURCE_DIR, band)))) {
      const Detector theirs = detectors(model, {ours.name}).at(0);
      EXPECT_NEAR(ours.beam.theta_deg, theirs.beam.theta_deg, 1e-4);
      EXPECT_NEAR(ours.beam.phi_deg, theirs.beam.phi_deg, 1e-3);
      EXPECT_NEAR(ours.beam.polarisation_deg, theirs.beam.polarisation_deg, 1e-2);
      EXPECT_NEAR(ours.beam.polarisation_efficiency, theirs.beam.polarisation_efficiency, 1e-5);
      EXPECT_TRUE(ours.noise == theirs.noise && ours.net_uk_sqrt_s == theirs.net_uk_sqrt_s) << ours.name;
      ++count;
    }
  }
  EXPECT_EQ(count, 22U);
}

}  // namespace
}  // namespace ringscan
