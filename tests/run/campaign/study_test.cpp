#include "run/campaign/study.hpp"

#include <cmath>
#include <sstream>

#include "base/log.hpp"
#include "run/campaign/study_table.hpp"
#include "support/command_line.hpp"
#include "support/readers.hpp"

namespace ringscan {
namespace {

using test::world;

TEST(Study, CasesGetSafeFoldersOfTheirOwn) {
  Settings settings;
  settings.output.dir = "/study";
  std::vector<StudyCase> cases{
      {"", {}, settings},    {"job", {{"beam.phi_deg", "-5"}, {"sky.map", "../a b.fits"}}, settings},
      {"..", {}, settings},  {"job", {}, settings},
      {"job", {}, settings}, {std::string(300, 'x'), {}, settings}};
  std::vector<std::string> names, folders;
  for (const FinishedCase& each : name_cases(cases)) {
    names.push_back(each.name);
    folders.push_back(each.folder);
    EXPECT_EQ(each.definition->settings.output.dir, "/study/" + each.folder);
  }
  EXPECT_EQ(names, (std::vector<std::string>{"defaults", "job beam.phi_deg=-5 sky.map=../a b.fits", "..",
                                             "job", "job_2", std::string(300, 'x')}));
  EXPECT_EQ(folders, (std::vector<std::string>{"defaults", "job_beam.phi_deg=-5_sky.map=.._a_b.fits", "_.",
                                               "job", "job_2", std::string(120, 'x')}));
}

TEST(Study, CasesThatShareAScanRunOneAfterTheOther) {
  const test::ScratchFolder scratch(world());
  const auto with = [&](const std::string& name, const std::string& keys) {
    return StudyCase{
        name,
        {},
        test::resolve("mc --scan.rings 6 --scan.samples_per_ring 32 --map.nside 2 --mc.count 1 " + keys,
                      "output.dir = " + (scratch / "study").string())};
  };
  std::vector cases{with("a", "--noise.knee_hz 0.1"), with("b", "--scan.alpha_deg 80"),
                    with("c", "--noise.knee_hz 0.2")};
  std::vector<FinishedCase> named = name_cases(cases);
  const OutputFolder folder(world(), scratch / "study");
  testing::internal::CaptureStderr();
  enable_log(world().is_root());
  run_cases(world(), {}, folder, named);
  enable_log(false);
  const std::string log = testing::internal::GetCapturedStderr();
  EXPECT_EQ(named[2].summary.number("knee_hz"), 0.2);
  if (!world().is_root()) return;
  for (const char* line : {"case 1 of 3: a", "case 2 of 3: c", "case 3 of 3: b"})
    EXPECT_PRED_FORMAT2(testing::IsSubstring, line, log);
}

/// Two cases that share realisations 1 and 2. The second has the paper's scan, and half the white noise.
class Comparison : public testing::Test {
 protected:
  Comparison() {
    definitions[0].settings.scan.alpha_deg = 80;
    cases = name_cases(definitions);
    finish(cases[0], 20, {{0, {2, 1}}, {1, {3, 1.5}}, {2, {4, 2}}}, {3, 1.5});
    finish(cases[1], 10, {{1, {4, 2}}, {2, {7, 3}}, {3, {4, 1}}}, {5, 2});
  }
  static void finish(FinishedCase& each, double rms_white, const std::map<int64_t, std::vector<double>>& rows,
                     std::array<double, 2> means) {
    each.ensemble.estimator_names = {"chi2_total", "chi2_destriped"};
    each.ensemble.estimators = rows;
    for (const char* name : {"samples_per_ring", "baselines", "realisations"})
      each.summary.set_count(name, 3);
    each.summary.set("rms_white_uk", rms_white);
    for (int k = 0; k < 2; ++k) {
      each.summary.set(each.ensemble.estimator_names[k], means[k]);
      each.summary.set(each.ensemble.estimator_names[k] + "_error", 0.25);
    }
  }
  static std::vector<std::string> lines_of(const std::string& text) {
    std::vector<std::string> lines;
    std::istringstream stream(text);
    for (std::string line; std::getline(stream, line);) lines.push_back(line);
    return lines;
  }

  std::vector<StudyCase> definitions{{"", {{"scan.alpha_deg", "80"}}, {}},
                                     {"", {{"scan.alpha_deg", "85"}}, {}}};
  std::vector<FinishedCase> cases;
};

TEST_F(Comparison, RatiosAndPairedDifferencesAreThoseWorkedOutByHand) {
  const Summary comparison = compare_cases(cases);
  EXPECT_EQ(comparison.text("r2_reference"), "scan.alpha_deg=85");
  EXPECT_EQ(comparison.text("difference_reference"), "scan.alpha_deg=80");
  for (const auto& [path, expected] :
       std::map<std::string, double>{{"0/r2", 4},
                                     {"0/chi2_total_r2", 12},
                                     {"0/chi2_destriped_r2", 6},
                                     {"0/chi2_total_r2_error", 1},
                                     {"0/chi2_improvement_r2_percent", 600.0 / 11},
                                     {"0/chi2_total_difference", 0},
                                     {"1/r2", 1},
                                     {"1/chi2_improvement_r2_percent", 75},
                                     {"1/chi2_total_difference", 2},
                                     {"1/chi2_total_difference_error", 1},
                                     {"1/chi2_destriped_difference", 0.75},
                                     {"1/chi2_destriped_difference_error", 0.25}}) {
    EXPECT_NEAR(comparison.number("cases/" + path), expected, 1e-13) << path;
  }
  definitions[1].settings.scan.law = SpinLaw::sinusoid;
  EXPECT_EQ(compare_cases(cases).number("cases/1/r2"), 0.25);
}

TEST_F(Comparison, TheTableLinesUpItsEstimates) {
  const std::vector<std::string> lines = lines_of(comparison_table(compare_cases(cases)));
  ASSERT_EQ(lines.size(), 5U);
  // Cells end where their heading does.
  const auto expect_cell = [&](int row, const std::string& heading, const std::string& cell) {
    EXPECT_EQ(lines[row].substr(lines[0].find(heading) + heading.size() - cell.size(), cell.size()), cell);
  };
  EXPECT_TRUE(lines[1].starts_with("scan.alpha_deg=80"));
  expect_cell(1, "rms_W, uK", " 20.00");
  expect_cell(1, "R^2", " 4.0000");
  expect_cell(1, "x R^2", " 6.0000 +- 1.0000");
  expect_cell(2, "less the first's", " 0.75000 +- 0.25000");
  EXPECT_TRUE(lines[4].ends_with("that of scan.alpha_deg=85."));
}

TEST(ComparisonCsv, CellsAreQuotedAndNeverFormulas) {
  const Summary comparison(R"({"cases": [
      {"name": "a, \"b\"", "folder": "=1+1", "varied": {"beam.phi_deg": "-5"}, "r2": 0.125, "pairs": null},
      {"name": "c", "folder": "d", "varied": {"beam.phi_deg": "-x"}, "r2": 2.5, "chi2_total_q": 1.5}]})",
                           "the test");
  EXPECT_EQ(comparison_csv(comparison), R"(name,folder,beam.phi_deg,r2,pairs,chi2_total_q
"a, ""b""",'=1+1,-5,0.125,,
c,d,'-x,2.5,,1.5
)");
}

}  // namespace
}  // namespace ringscan
