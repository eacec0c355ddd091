#include "simulate/effect_declaration.hpp"

#include <gtest/gtest.h>

#include "base/error.hpp"

namespace ringscan {
namespace {

TEST(EffectDeclaration, ALineOrAKeyThatWouldBeMistakenIsRefused) {
  const auto check_with = [](const std::string& line, std::string_view key_name) {
    const EffectKey key{.name = key_name, .meaning = "", .range = {0, 1}};
    std::vector<EffectDeclaration> effects = built_in_effects();
    effects.push_back({.kind = EffectKind::response, .lines = {{line, {}}}, .keys = {&key}, .make = {}});
    check_declarations(effects);
  };
  EXPECT_NO_THROW(check_with("echo", "readout.echo"));
  for (const char* taken : {"gain", "white", "total", "rest"})
    EXPECT_THROW(check_with(taken, "readout.echo"), Failure) << taken;
  EXPECT_THROW(check_with("echo", "echo"), Failure);
}

}  // namespace
}  // namespace ringscan
