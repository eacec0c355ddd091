#include "run/campaign/study_table.hpp"

#include <algorithm>
#include <cmath>

#include "io/output/screen.hpp"
#include "io/text/words.hpp"

namespace ringscan {
namespace {

constexpr std::array kScanFigures{"samples_per_ring", "sample_sigma_uk",    "knee_hz", "janssen_excess",
                                  "sky_percent",      "rms_white_uk",       "pairs",   "baselines",
                                  "realisations",     "failed_realisations"};

// The paper normalises to its case of alpha = 85 degrees.
const FinishedCase& white_noise_reference(const std::vector<FinishedCase>& cases) {
  const auto found = std::ranges::find_if(cases, [](const FinishedCase& each) {
    const ScanStrategy& scan = each.definition->settings.scan;
    return scan.alpha_deg == 85 && scan.law == SpinLaw::ecliptic;
  });
  return found != cases.end() ? *found : cases.front();
}

// Compares the realisations that both ensembles have. They share their random numbers, so much of the scatter
// cancels.
Statistics paired_difference(const Ensemble& ensemble, const Ensemble& reference, const std::string& name) {
  std::map<int64_t, double> reference_values;
  const std::vector<double> theirs = reference.column(name);
  for (const auto& [realisation, row] : reference.estimators)
    reference_values.emplace(realisation, theirs[reference_values.size()]);
  const std::vector<double> ours = ensemble.column(name);
  std::vector<double> differences;
  std::size_t k = 0;
  for (const auto& [realisation, row] : ensemble.estimators) {
    if (reference_values.contains(realisation))
      differences.push_back(ours[k] - reference_values[realisation]);
    ++k;
  }
  return statistics_of(differences);
}

Summary case_row(const FinishedCase& each, const FinishedCase& first, const FinishedCase& reference) {
  Summary row;
  row.set("name", each.name);
  row.set("folder", each.folder);
  row.set("varied", Summary());
  for (const auto& [key, value] : each.definition->varied) row.set("varied/" + key, value);
  for (const char* name : kScanFigures) row.set(name, each.summary.number(name));
  for (const char* name : {"samples_per_ring", "baselines", "realisations", "failed_realisations"}) {
    if (!std::isnan(row.number(name))) row.set_count(name, std::llround(row.number(name)));
  }
  for (const std::string& name : each.ensemble.estimator_names) {
    for (const char* suffix : {"", "_scatter", "_error"})
      row.set(name + suffix, each.summary.number(name + suffix));
  }

  const double r2 =
      std::pow(each.summary.number("rms_white_uk") / reference.summary.number("rms_white_uk"), 2);
  row.set("r2", r2);
  for (const std::string name : {"chi2_total", "chi2_destriped"}) {
    row.set(name + "_r2", r2 * row.number(name));
    row.set(name + "_r2_error", r2 * row.number(name + "_error"));
    const Statistics difference = paired_difference(each.ensemble, first.ensemble, name);
    row.set(name + "_difference", difference.mean);
    row.set(name + "_difference_error", difference.error);
  }
  const double before = row.number("chi2_total_r2");
  row.set("chi2_improvement_r2_percent", 100 * (before - row.number("chi2_destriped_r2")) / (before - 1));
  return row;
}

// Quotes a cell where that is needed, and keeps a spreadsheet from running it as a formula.
std::string csv_text(std::string text) {
  char* end = nullptr;
  const bool is_number = std::isfinite(std::strtod(text.c_str(), &end)) && *end == '\0';
  if (!is_number && text.find_first_of("=+-@\t\r") == 0) text.insert(0, "'");
  if (text.find_first_of(",\"\r\n") == std::string::npos) return text;
  std::string quoted = "\"";
  for (const char letter : text) quoted.append(letter == '"' ? 2 : 1, letter);
  return quoted + '"';
}

}  // namespace

Summary compare_cases(const std::vector<FinishedCase>& cases) {
  const FinishedCase& reference = white_noise_reference(cases);
  Summary comparison;
  comparison.set("command", "study");
  comparison.set("r2_reference", reference.name);
  comparison.set("difference_reference", cases.front().name);
  for (std::size_t k = 0; k < cases.size(); ++k)
    comparison.set(fmt::format("cases/{}", k), case_row(cases[k], cases.front(), reference));
  return comparison;
}

std::string comparison_csv(const Summary& comparison) {
  std::vector<std::string> columns;
  for (const std::string& k : comparison.keys("cases")) {
    for (const std::string& key : comparison.keys("cases/" + k)) {
      if (key != "varied" && std::ranges::count(columns, key) == 0) columns.push_back(key);
    }
  }
  const std::vector<std::string> varied = comparison.keys("cases/0/varied");
  columns.insert(columns.begin() + 2, varied.begin(), varied.end());

  std::string text = join(columns, ",") + '\n';
  for (const std::string& k : comparison.keys("cases")) {
    for (const std::string& column : columns) {
      const std::string path =
          fmt::format("cases/{}/{}{}", k, std::ranges::count(varied, column) > 0 ? "varied/" : "", column);
      const double number = comparison.number(path);
      text += std::isnan(number) ? csv_text(comparison.text(path)) : fmt::format("{}", number);
      text += &column == &columns.back() ? '\n' : ',';
    }
  }
  return text;
}

std::string comparison_table(const Summary& comparison) {
  struct Column {
    const char* heading;
    const char* name;
    int decimals;
  };
  constexpr std::array<Column, 9> kColumns{{{"sky, %", "sky_percent", 3},
                                            {"rms_W, uK", "rms_white_uk", 2},
                                            {"R^2", "r2", 4},
                                            {"chi2_total", "chi2_total", 3},
                                            {"chi2_destriped", "chi2_destriped", 4},
                                            {"x R^2", "chi2_destriped_r2", 4},
                                            {"less the first's", "chi2_destriped_difference", 5},
                                            {"stripes, uK", "stripes_total_uk", 2},
                                            {"destriped, uK", "stripes_destriped_uk", 2}}};
  const std::vector<std::string> cases = comparison.keys("cases");
  std::vector<std::string> lines(cases.size() + 1);
  const auto add_column = [&](const std::string& heading, bool left, auto cell) {
    std::vector<std::string> cells{heading};
    for (const std::string& k : cases) cells.push_back(cell("cases/" + k + "/"));
    const std::size_t width = std::ranges::max(cells, {}, &std::string::size).size();
    for (std::size_t k = 0; k < cells.size(); ++k) {
      lines[k] += left ? fmt::format("{:<{}}", cells[k], width) : fmt::format("  {:>{}}", cells[k], width);
    }
  };
  add_column("case", true, [&](const std::string& row) { return comparison.text(row + "name"); });
  for (const Column& column : kColumns) {
    add_column(column.heading, false, [&](const std::string& row) {
      return estimate_text(comparison, row + column.name, column.decimals);
    });
  }
  if (std::ranges::any_of(cases, [&](const std::string& k) {
        return comparison.number("cases/" + k + "/failed_realisations") > 0;
      })) {
    add_column("failed, left out", false, [&](const std::string& row) {
      return estimate_text(comparison, row + "failed_realisations", 0);
    });
  }
  return join(lines, "\n") + fmt::format("\n\nMeans and their standard errors. R is rms_W over that of {}.\n",
                                         comparison.text("r2_reference"));
}

}  // namespace ringscan
