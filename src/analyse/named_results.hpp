#pragma once

#include <map>

#include "analyse/estimators.hpp"

namespace ringscan {

/// These are the results of one realisation that only some settings ask for. A name is the path of its
/// dataset. A Monte Carlo keeps the mean and the scatter of each.
struct NamedResults {
  /// Every rank holds the whole of a table.
  struct Table {
    std::vector<int64_t> shape;
    std::vector<double> values;
  };

  std::map<std::string, Table> tables;
  std::map<std::string, SkyMap> maps;
  std::vector<Estimate> estimates;
};

}  // namespace ringscan
