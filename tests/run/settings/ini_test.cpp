#include "run/settings/reader.hpp"
#include "support/readers.hpp"

namespace ringscan {
namespace {

std::string assignments_in(const std::string& text) {
  std::string found;
  for (const Assignment& each : parse_settings_text(text, "j", "/"))
    found += fmt::format("{}={} ({});", each.key, each.value, each.origin);
  return found;
}

TEST(IniFiles, SectionsMayRepeatAndListsMayGoOn) {
  EXPECT_EQ(assignments_in("My run, with alpha = 80\n[Scan] ; first\nrings=3#few\n[input]\nstreams = a,\n"
                           "  # more\n  b=1.h5\n[ scan ]\nlaw = 'table'\noutput.dir = \"x #1\" # why\n"),
            "scan.rings=3 (j, line 3);input.streams=a, b=1.h5 (j, line 5);scan.law=table (j, line 9);"
            "output.dir=x #1 (j, line 10);");
  EXPECT_EQ(assignments_in("input.streams = a,\nscan.rings = 3"),
            "input.streams=a, (j, line 1);scan.rings=3 (j, line 2);");
}

TEST(IniFiles, NoSettingIsPassedOver) {
  EXPECT_REFUSED(assignments_in("[scan] rings = 3"), "not a section name");
  EXPECT_REFUSED(assignments_in("[scan] [map]"), "not a section name");
  EXPECT_REFUSED(assignments_in("scan.rings: 3"), "line 1: 'scan.rings: 3' is not of the form key = value");
  EXPECT_REFUSED(assignments_in("[scan]\nrings: 3"), "line 2: 'rings: 3' is not of the form key = value");
  EXPECT_REFUSED(assignments_in("[scan]\n= 3"), "not of the form key = value");
}

}  // namespace
}  // namespace ringscan
