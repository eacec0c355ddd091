#include "solve/solvers/offset_noise.hpp"

#include <gtest/gtest.h>

#include "support/files.hpp"

namespace ringscan::test {
namespace {

// Each offset is a mode of its own, with a pixel of its own. The preconditioner is the exact inverse.
class SeparateModes final : public NormalMatrix {
 public:
  static constexpr int64_t kRows = 2000;
  explicit SeparateModes(double least_eigenvalue) { eigenvalues_[0] = eigenvalues_[1] = least_eigenvalue; }

  void apply(Batch<const double> x, Batch<double> y) const override {
    std::ranges::transform(x.flat(), eigenvalues_, y.values, std::multiplies());
  }
  void start_rhs(Destriping& /*work*/) override {}
  void subtract(std::span<Destriping> /*batch*/) override {}
  SkyMap map_of(std::span<const double> solution) override {
    return {{}, {0, kRows}, 1, Array<double>(solution.begin(), solution.end())};
  }
  void describe(LinearSystem& system) const override {
    const auto invert = [this](auto x, auto y) {
      std::ranges::transform(x, eigenvalues_, y.begin(), std::divides());
    };
    system.preconditioner = {eigenvalues_, {{operator_of(invert), {0, kRows}}}};
    system.row_sizes = ones_;
    system.remove_null_space = [](std::span<double> /*vector*/) {};
  }

  /// Of white noise, which gives each mode a variance of one over its eigenvalue, solved in one iteration.
  OffsetNoise noise() {
    Destriping work;
    Equations& equations = work.equations;
    for (int64_t i = 0; i < kRows; ++i)
      equations.solution.push_back((i % 2 == 0 ? 1 : -1) / std::sqrt(eigenvalues_[i]));
    equations.rhs.resize(kRows);
    apply(equations.solution, equations.rhs);
    equations.iterations = 1;
    equations.residual = 1e-12;
    work.total = map_of(equations.solution);
    work.destriped = map_of(Array<double>(kRows, 0));
    PixelCovariance covariance;
    covariance.matrices = ones_;
    const auto self = std::make_shared<SeparateModes>(*this);
    TemplateEquations fit{self, {}, {world(), world().slabs_from_sizes(kRows), self}};
    describe(fit.system);
    return weigh_offsets(fit, covariance, work);
  }

 private:
  Array<double> ones_ = Array<double>(kRows, 1), eigenvalues_ = ones_;
};

TEST(OffsetNoise, APreconditionerThatKnowsTheWeakModesDoesNotHideThem) {
  constexpr double kWeak = 1e-6;
  const OffsetNoise noise = SeparateModes(kWeak).noise();
  EXPECT_TRUE(noise.ill_posed());
  const double expected = 2 / kWeak / SeparateModes::kRows;
  EXPECT_NEAR(noise.added, expected, 0.03 * expected);
  EXPECT_FALSE(SeparateModes(0.5).noise().ill_posed());
}

}  // namespace
}  // namespace ringscan::test
