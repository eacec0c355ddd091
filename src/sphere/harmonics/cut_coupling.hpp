#pragma once

#include <array>
#include <span>
#include <vector>

#include "base/mpi/comm.hpp"

namespace ringscan {

/// TT, EE and BB, each from l = 0. TT may be empty, or else the other two.
using Powers = std::array<std::vector<double>, 3>;

/// How a cut of the sky moves power between multipoles, and between E and B, on average over isotropic skies.
/// A cut multiplies the correlation functions by its own, so no matrix is formed. The
/// ranks share the angles. All but `mixing` is collective.
class CutCoupling {
 public:
  /// `cut_spectrum` is that of the map that is 1 in the observed pixels. It sets the highest multipole.
  CutCoupling(const Comm& comm, std::span<const double> cut_spectrum, bool polarised);

  /// The spectra that are measured of a sky with these, scaled so that a white sky keeps its level. The sky
  /// has no monopole or dipole, and goes on past the highest multipole at its last level.
  Powers apply(const Powers& sky) const;
  /// The share of a white spectrum of E that is measured as B at this multipole: from 0 to about 1/2.
  double mixing(int l) const { return mixing_[l]; }

 private:
  /// The correlation functions, by the orders of Wigner's d: those of T, of E + B and of E - B.
  enum class Orders { scalar, alike, opposite };

  template <class Visit>
  void for_each_multipole(Orders orders, int last, Visit visit) const;
  std::vector<double> correlation(Orders orders, std::span<const double> spectrum) const;
  std::vector<double> couple(Orders orders, std::vector<double> spectrum) const;

  Comm comm_;
  int lmax_;
  std::vector<double> cosines_;  ///< This rank's nodes of Gauss and Legendre.
  std::vector<double> weights_;  ///< Theirs, times the cut's correlation function.
  std::vector<double> white_scalar_, white_polarised_, mixing_;
};

}  // namespace ringscan
