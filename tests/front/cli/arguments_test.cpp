#include <gtest/gtest.h>

#include <map>

#include "support/command_line.hpp"

namespace ringscan {
namespace {

using test::parse;

TEST(Arguments, TakesEveryFormOfFlag) {
  const Arguments arguments = parse({"destripe", "--beam.phi_deg", "-5", "--output.overwrite", "job.ini",
                                     "--Scan.Rings=7", "--input.streams", "a b.h5", "c,d.h5",
                                     "--sky.map=", "--mc.maps", "no", "--", "-ksp_view", "--help"});
  std::map<std::string, std::string> values;
  for (const Assignment& given : arguments.overrides) values[given.key] = given.value;
  EXPECT_EQ(values, (std::map<std::string, std::string>{{"beam.phi_deg", "-5"},
                                                        {"output.overwrite", "true"},
                                                        {"scan.rings", "7"},
                                                        {"input.streams", R"("a b.h5", "c,d.h5")"},
                                                        {"sky.map", ""},
                                                        {"mc.maps", "no"}}));
  EXPECT_EQ(arguments.command, Command::destripe);
  EXPECT_EQ(join(arguments.operands), "job.ini");
  EXPECT_EQ(join(arguments.petsc_options), "-ksp_view, --help");
  EXPECT_FALSE(arguments.help);

  const Arguments study = parse({"study", "a.ini", "--vary", "beam.phi_deg=-5,0", "--vary=map.stokes=I,IQU"});
  ASSERT_EQ(study.variations.size(), 2U);
  EXPECT_EQ(study.variations[0].key + join(study.variations[0].values, "|"), "beam.phi_deg-5|0");
  EXPECT_EQ(parse({"plan", "--ranks", "64"}).ranks, 64);
  EXPECT_TRUE(parse({"--help"}).help && parse({"run", "--help"}).help && parse({"--version"}).version);
}

}  // namespace
}  // namespace ringscan
