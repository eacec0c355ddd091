#include "io/fits/table.hpp"

#include "support/fits_bytes.hpp"
#include "support/readers.hpp"

namespace ringscan {
namespace {

TEST(FitsTables, LaterOnesAreReadAndGuarded) {
  const test::ScratchFolder folder;
  const auto file = [&](const std::string& bytes, bool gzipped) {
    return test::write_file(folder / "table[1].fits", bytes, gzipped);
  };
  const std::string first = test::map_bytes({{"T", 'D', std::vector<double>(100'000, 1)}}, "BUNIT='K'");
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

}  // namespace
}  // namespace ringscan
