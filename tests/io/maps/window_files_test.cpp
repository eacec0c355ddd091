#include <cmath>

#include "io/maps/window_reader.hpp"
#include "support/readers.hpp"

namespace ringscan {
namespace {

double made_up_window(int l) {
  return std::exp(-l * l / 484.0) / (1 + l * l / 900.0);
}

TEST(WindowFiles, EveryLayoutOfATextTableGivesTheWindow) {
  struct Layout {
    const char* header;
    const char* row;  ///< This takes l, B_l, 3 B_l, B_l^1.2 and a small error.
    int first_l;
    bool polarised;
  };
  for (const auto& [header, row, first_l, polarised] :
       std::initializer_list<Layout>{{"", "{0} {2}\n", 0, false},
                                     {"", "{1}\n", 0, false},
                                     {"# The beam, as measured on Jupiter\n", "{0} {1} {4}\n", 0, false},
                                     {"", "{1} {3} {3} {1}\n", 0, true},
                                     {"# ell B_l error\n", "{0} {1} 7\n", 2, false},
                                     {"L;T;E;B\n", "{0};{1};{3};{3}\n", 0, true}}) {
    std::string text = header;
    for (int l = first_l; l <= 40; ++l) {
      const double passed = made_up_window(l);
      text += fmt::format(fmt::runtime(row), l, passed, 3 * passed, std::pow(passed, 1.2), 1e-4 * l);
    }
    SCOPED_TRACE(text.substr(0, 200));
    const BeamHarmonics beam = parse_beam_window(text, "bl.txt");
    ASSERT_EQ(beam.lmax, 40);
    ASSERT_EQ(beam.polarised, polarised);
    for (const int l : {0, 2, 20, 40}) {
      EXPECT_NEAR(beam.at(0, l, 0).real(), made_up_window(l), 1e-7);
      if (!polarised || l < 2) continue;
      EXPECT_NEAR(std::abs(beam.polarisation(l, 2)), std::pow(made_up_window(l), 1.2), 1e-7);
    }
  }
}

TEST(WindowFiles, BadOnesAreRefused) {
  for (const auto& refused : std::initializer_list<std::pair<const char*, const char*>>{
           {"0 1\n2 0.9\n4 0.8\n", "l = 0 is followed by 2"},
           {"l B_l^2\n0 1\n1 0.9\n2 0.8\n", "names a power"},
           {"0.9\n0.8\n0.7\n", "must start with B_0 = 1"},
           {"2 1200\n3 1100\n4 1000\n", "must be normalised to 1"},
           {"0 1\n1 1\n2 900\n", "which no beam does"},
           {"0 1\n1 1\n", "needs from 3"},
           {"# We list l E T here\n0 1 1\n1 1 1\n2 0.8 0.9\n", "line 1: this mentions columns"}}) {
    EXPECT_REFUSED(parse_beam_window(refused.first, "bl.txt"), refused.second);
  }
}

}  // namespace
}  // namespace ringscan
