#include <algorithm>
#include <cmath>
#include <functional>

#include "base/units.hpp"
#include "io/spectra/read_spectrum.hpp"
#include "io/spectra/source.hpp"
#include "io/text/text_file.hpp"
#include "sphere/harmonics/harmonics.hpp"
#include "support/fits_bytes.hpp"
#include "support/readers.hpp"

namespace ringscan {
namespace {

double dl_uk2(const std::vector<double>& cl, int l) {
  return cl.at(l) * l * (l + 1) / (2 * kPi) * 1e12;
}

AngularSpectrum from_text(const std::string& text, const std::string& unit = "",
                          const std::vector<std::string>& columns = {}) {
  return interpret_spectrum(spectrum_table(decode_text(text, "cl.txt"), "cl.txt"), unit, columns);
}

TEST(SpectrumFiles, EveryFormUnitAndOrderGivesTheSameSpectrum) {
  const AngularSpectrum truth = read_spectrum("lcdm", "", {});
  ASSERT_EQ(truth.lmax(), 3500);
  using Columns = std::vector<const std::vector<double>*>;
  const std::vector<std::pair<std::string, Columns>> orders = {
      {"TT EE BB TE", {&truth.tt, &truth.ee, &truth.bb, &truth.te}},
      {"TT TE EE BB", {&truth.tt, &truth.te, &truth.ee, &truth.bb}},
      {"TT EE TE BB", {&truth.tt, &truth.ee, &truth.te, &truth.bb}},
      {"TT EE TE", {&truth.tt, &truth.ee, &truth.te}}};
  test::Chance chance(4);
  for (int trial = 0; trial < 100; ++trial) {
    const auto& [header, columns] = orders[chance.below(orders.size())];
    const bool is_dl = chance.coin();
    const double unit = std::array{1e-6, 1e-3, 1.0, 2.7255}[chance.below(4)];
    const int lmax = 40 + 2 * chance.below(150);
    const int step = 1 + chance.below(2);
    const bool float_l = chance.coin();
    std::string text = chance.one_of({"", "Lensed spectra\n", "# Made by a Boltzmann code\n"});
    if (chance.coin()) text += chance.one_of({"# ell ", "L "}) + header + '\n';
    for (int l = 2 * chance.below(2); l <= lmax; l += step) {
      text += float_l ? fmt::format("{:.6e}", 1.0 * l) : std::to_string(l);
      for (const auto* column : columns) {
        text += fmt::format(" {:.9e}", (*column)[l] / (unit * unit) * (is_dl ? l * (l + 1) / (2 * kPi) : 1));
      }
      text += '\n';
    }
    SCOPED_TRACE(text.substr(0, 400));
    const AngularSpectrum read = from_text(chance.saved(text));
    ASSERT_EQ(read.lmax(), lmax);
    for (const int l : {2, 30, lmax}) {
      EXPECT_NEAR(read.tt[l] / truth.tt[l], 1, 1e-8);
      EXPECT_NEAR(read.ee.at(l) / truth.ee[l], 1, 1e-8);
      EXPECT_NEAR(read.te.at(l) / truth.te[l], 1, 1e-8);
      EXPECT_NEAR(read.bb.at(l) / truth.bb[l], columns.size() == 4 ? 1 : 0, 1e-8);
    }
    EXPECT_NEAR(read.tt[31] / truth.tt[31], 1, 1e-3);
  }
}

/// Rows of the built-in model from `first` to l = 400 in uK^2, each after what `start` gives for its l.
std::string model_rows(int first, bool is_dl, bool polarised, const std::function<std::string(int)>& start) {
  static const AngularSpectrum model = read_spectrum("lcdm", "", {});
  std::string text;
  for (int l = first; l <= 400; ++l) {
    const double factor = 1e12 * (is_dl ? l * (l + 1) / (2 * kPi) : 1);
    text += fmt::format("{}{}", start(l), model.tt[l] * factor);
    if (polarised)
      text += fmt::format(" {} {} {}", model.ee[l] * factor, model.bb[l] * factor, model.te[l] * factor);
    text += '\n';
  }
  return text;
}

void expect_model(const AngularSpectrum& read, bool polarised = true) {
  static const AngularSpectrum model = read_spectrum("lcdm", "", {});
  for (const int l : {2, 3, 400}) {
    EXPECT_NEAR(read.tt.at(l) / model.tt[l], 1, 1e-12);
    EXPECT_NEAR(polarised ? read.te.at(l) / model.te[l] : 1, 1, 1e-12);
  }
}

TEST(SpectrumFiles, RowsWithoutAColumnOfLStartAtZeroOrTwo) {
  const auto nothing = [](int) { return ""; };
  for (int form = 0; form < 8; ++form) {
    SCOPED_TRACE(form);
    const bool polarised = form % 2 == 1;
    const std::string names = polarised ? "TT EE BB TE" : "TT";
    const std::string rows = model_rows(form / 4 * 2, form / 2 % 2 == 1, polarised, nothing);
    expect_model(from_text(rows, "", {names}), polarised);
    expect_model(from_text(fmt::format("{}\n{}", names, rows)), polarised);
  }
  expect_model(from_text("TT EE BB TE\n" + model_rows(1, true, true, nothing)));
  // A monopole and a dipole, as anafast finds them on a cut sky.
  const std::string measured = "40\n90\n" + model_rows(2, false, false, nothing);
  expect_model(from_text(measured, "", {"TT"}), false);
  EXPECT_REFUSED(from_text("TT\n" + measured), "l = 0 or l = 2");
}

TEST(SpectrumFiles, RowNamesAndUnitsAreUnderstood) {
  const auto read = [](const std::string& header, const std::function<std::string(int)>& start) {
    SCOPED_TRACE(header);
    std::string text = header + '\n' + model_rows(2, true, true, start);
    if (header.find(',') != std::string::npos) std::ranges::replace(text, ' ', ',');
    expect_model(from_text(text));
  };
  const auto quoted = [](int l) { return fmt::format("\"{}\" {} ", l - 1, l); };
  const auto plain = [](int l) { return fmt::format("{} ", l); };
  read(R"("l" "TT" "EE" "BB" "TE")", quoted);
  read(R"("","l","TT","EE","BB","TE")", quoted);
  read("l TT EE BB TE", [](int l) { return fmt::format("{} {} ", l - 1, l); });
  read(",l,TT,EE,BB,TE", [](int l) { return fmt::format("{} {} ", l - 2, l); });
  read(",TT,EE,BB,TE", [](int l) { return fmt::format("{} ", l - 2); });
  read(",TT,EE,BB,TE", plain);
  read("l TT EE BB TE\nuK^2 uK^2 uK^2 uK^2", plain);
  EXPECT_NEAR(from_text("l,Cl\n-,[mK^2]\n2,5\n").tt[2], 5e-6, 1e-18);
  EXPECT_REFUSED(from_text("l,TT,EE\n,uK2,K2\n2,1000,1\n"), "'K2' contradicts");
  EXPECT_REFUSED(from_text("l,TT\n,[Jy^2]\n2,1000\n"), "no unit of a spectrum");
}

TEST(SpectrumFiles, ANoisyEndDoesNotHideTheOrderOfColumns) {
  const AngularSpectrum read = from_text(
      model_rows(2, true, true, [](int l) { return fmt::format("{} ", l); }) + "2400 -5 -1 -1 90\n");
  expect_model(read);
  EXPECT_NEAR(dl_uk2(read.tt, 2400), -5, 1e-9);
}

TEST(SpectrumFiles, ImpossiblePowerIsReadButCannotBeDrawn) {
  for (const std::string row : {"-1 1 1 0", "1 -1 1 0", "1 1 -1 0", "1 1 1 5"}) {
    const AngularSpectrum read = from_text("l TT EE BB TE\n2 1000 1 0.1 2\n3 " + row, "Dl uK^2");
    EXPECT_REFUSED(check_spectrum(read, true, "cl.txt"), "at l = 3") << row;
  }
}

TEST(SpectrumFiles, WhatIsUnclearNamesItsSetting) {
  const std::string flat = "2 5\n10 5\n";
  EXPECT_REFUSED(from_text(flat), "set sky.unit");
  EXPECT_REFUSED(from_text(flat, "uK2"), "C_l from D_l");
  EXPECT_REFUSED(from_text(flat, "furlongs"), "no unit of a spectrum");
  EXPECT_NEAR(dl_uk2(from_text(flat, "Dl uK^2").tt, 7), 5, 1e-12);
  EXPECT_NEAR(from_text("# C_l in mK^2\n" + flat).tt[10], 5e-6, 1e-18);
  EXPECT_REFUSED(from_text("# C_l in K^2\n2 1000\n10 800\n"), "disagree");
  EXPECT_REFUSED(from_text("1000.5\n900.5\n800.5\n"), "sky.columns");
  EXPECT_NEAR(from_text("3 2 9\n4 3 8\n", "Cl K2", {"EE", "l", "TT"}).ee.at(3), 4, 1e-12);
  EXPECT_TRUE(from_text("2 1000 5000 7000\n3 900 5000 7000\n", "Dl").ee.empty());

  EXPECT_REFUSED(from_text("l EE\n2 1\n"), "no TT");
  EXPECT_REFUSED(from_text("2 900\n2 900\n"), "line 2: l = 2 follows");
  EXPECT_REFUSED(from_text("2 900\n2000000000 1\n"), "limits of 0 to 100000");
  std::string fixed;
  for (int l = 2; l < 40; ++l) fixed += fmt::format("{:4} 0.90000E+03\n", l);
  EXPECT_EQ(from_text(fixed.substr(0, fixed.size() - 1)).lmax(), 39);
  EXPECT_REFUSED(from_text(fixed.substr(0, fixed.size() - 2)), "line 38: the file is cut short");
}

TEST(SpectrumFiles, ASentenceSettlesNothingButIsNotOverruled) {
  EXPECT_REFUSED(from_text("# C_l in mK^2, from my code\n2 5\n10 5\n"), "set sky.unit");
  const std::string rows = model_rows(2, true, true, [](int l) { return fmt::format("{} ", l); });
  expect_model(from_text("# These are D_l in uK^2, from my code\n" + rows));
  EXPECT_REFUSED(from_text("# These are D_l in mK^2, from my code\n" + rows), "set sky.unit");
  expect_model(from_text("# Columns: l TT EE BB TE\n" + rows));
  const std::string described = "# We list l TT EE BB TE for the best fit\n" + rows;
  EXPECT_REFUSED(from_text(described), "line 1: this mentions columns");
  expect_model(from_text(described, "", {"l TT EE BB TE"}));
  EXPECT_REFUSED(from_text("# TT and EE\n2 1000 1\n3 900 1\n", "Dl uK^2"), "sky.columns");
}

// The layouts of the Boltzmann codes and of HEALPix, filled with the built-in model.
TEST(SpectrumFiles, TheLayoutsOfOtherProgramsAreReadRightly) {
  const AngularSpectrum model = read_spectrum("lcdm", "", {});
  const test::ScratchFolder folder;
  const auto read = [&](const std::string& bytes) {
    return read_spectrum(test::write_file(folder / "cl", bytes), "", {});
  };
  struct Layout {
    const char* header;
    const char* row;  ///< Takes l, TT, EE, BB and TE.
    double unit_uk;
  };
  for (const auto& [header, row, unit_uk] : std::initializer_list<Layout>{
           {"    L    TT    TE    EE    BB    PP\n", "{0} {1} {4} {2} {3} 0.5E-07\n", 1},
           {"#    L    TT    EE    TE    PP    TP\n", "{0} {1} {2} {4} 0.1E+07 0.3E+05\n", 1},
           {"", "{0} {1} {2} {3} {4} 0.5E-07 0.1E-08 -0.5E-11\n", 2.7255e6},
           {"# dimensionless total [l(l+1)/2pi] C_l's\n#\n# 1:l  2:TT  3:EE  4:TE  5:BB  6:phiphi\n",
            "{0} {1} {2} {4} {3} 8e-09\n", 2.7255e6}}) {
    SCOPED_TRACE(row);
    std::string text = header;
    for (int l = 2; l <= 400; ++l) {
      const auto cell = [l, unit = unit_uk](const std::vector<double>& cl) {
        return dl_uk2(cl, l) / (unit * unit);
      };
      text +=
          fmt::format(fmt::runtime(row), l, cell(model.tt), cell(model.ee), cell(model.bb), cell(model.te));
    }
    const AngularSpectrum found = read(text);
    expect_model(found);
    EXPECT_NEAR(found.ee.at(200) / model.ee[200], 1, 1e-12);
  }

  const auto start = [](const std::vector<double>& cl) { return std::vector(cl.begin(), cl.begin() + 401); };
  const AngularSpectrum healpix = read(test::map_bytes({{"TEMPERATURE", 'D', start(model.tt)},
                                                        {"GRADIENT", 'D', start(model.ee)},
                                                        {"CURL", 'D', start(model.bb)},
                                                        {"G-T", 'D', start(model.te)}},
                                                       ""));
  expect_model(healpix);
  EXPECT_NEAR(healpix.bb.at(200) / model.bb[200], 1, 1e-12);
  EXPECT_REFUSED(read(test::map_bytes({{"T", 'E', std::vector<double>(12, 1)}}, "ORDERING='RING'\nNSIDE=1")),
                 "sky.map");
}

TEST(SpectrumFiles, PublicFilesAreReadRightly) {
  const auto folder = test::public_data("spectra");
  if (!std::filesystem::exists(folder)) GTEST_SKIP() << folder << " is absent";
  const AngularSpectrum lcdm = read_spectrum("lcdm", "", {});
  const AngularSpectrum scdm = read_spectrum("scdm", "", {});
  int count = 0;
  for (const auto& entry : std::filesystem::directory_iterator(folder)) {
    SCOPED_TRACE(entry.path());
    const std::string name = entry.path().filename();
    // Tensor modes alone state no unit, and may have any amplitude.
    if (name.ends_with("tensor_r1.fits")) {
      EXPECT_REFUSED(read_spectrum(entry.path(), "", {}), "set sky.unit");
      EXPECT_NEAR(dl_uk2(read_spectrum(entry.path(), "Cl uK^2", {}).bb, 80), 0.06483, 1e-5);
      continue;
    }
    const AngularSpectrum read = read_spectrum(entry.path(), "", {});

    ++count;
    if (name.starts_with("scdm")) {
      for (int l = 2; l <= 1000; ++l) EXPECT_NEAR(scdm.tt[l] / read.tt.at(l), 1, 0.015);
      EXPECT_NEAR(dl_uk2(read.tt, 217), 4224, 1);
      continue;
    }
    // The others are all close to today's model; a wrong unit or column is off by a factor of 7 or more.
    EXPECT_NEAR(read.tt.at(200) / lcdm.tt[200], 1, 0.05);
    EXPECT_NEAR(read.ee.at(200) / lcdm.ee[200], 1, 0.15);
    EXPECT_NEAR(read.te.at(200) / lcdm.te[200], 1, 0.15);
    EXPECT_LT(dl_uk2(read.bb, 200), 0.02);
    if (name.starts_with("COM_PowerSpect")) {
      for (int l = 2; l <= 2400; ++l) EXPECT_NEAR(lcdm.tt[l] / read.tt.at(l), 1, 0.005);
    }
  }
  EXPECT_GE(count, 9);
  EXPECT_REFUSED(read_spectrum(test::public_data("maps/skyviewer_test_iqu.fits"), "", {}), "sky.map");
}

}  // namespace
}  // namespace ringscan
