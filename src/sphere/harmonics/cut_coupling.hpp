#pragma once

#include <array>
#include <span>
#include <vector>

#include "base/mpi/comm.hpp"

namespace ringscan {

/// The spectra TT, EE and BB, each from l = 0. Either TT may be empty, or both EE and BB.
using AutoSpectra = std::array<std::vector<double>, 3>;

/// Describes how a cut of the sky moves power between multipoles, and between E and B, on average over
/// isotropic skies. A cut multiplies the sky's correlation functions by its own, so no matrix is formed. The
/// ranks share the angles, so every rank must construct it and call `apply`.
class CutCoupling {
 public:
  /// `cut_spectrum` is the spectrum of the map that is 1 in the observed pixels and 0 elsewhere. Its length
  /// sets the highest multipole.
  CutCoupling(const Comm& comm, std::span<const double> cut_spectrum, bool polarised);

  /// Returns the spectra that are measured through the cut if the sky has the spectra `sky`. They are scaled
  /// so that a white sky keeps its level. The sky is taken to have no monopole or dipole, and to go on past
  /// the highest multipole at its last level.
  AutoSpectra apply(const AutoSpectra& sky) const;
  /// Returns the share of a white spectrum of E that is measured as B at this multipole, from 0 to about 1/2.
  double mixing(int l) const { return mixing_[l]; }

 private:
  /// The orders (m, m') of Wigner's d in a correlation function. They are (0, 0) for T, (2, 2) for E + B and
  /// (2, -2) for E - B.
  enum class WignerOrders { scalar, alike, opposite };

  template <class Visit>
  void for_each_multipole(WignerOrders orders, int last, Visit visit) const;
  /// Returns the correlation function of a spectrum at this rank's nodes.
  std::vector<double> correlation(WignerOrders orders, std::span<const double> spectrum) const;
  /// Returns a spectrum after the cut, without the scaling of `apply`.
  std::vector<double> couple(WignerOrders orders, std::vector<double> spectrum) const;

  Comm comm_;
  int lmax_;
  std::vector<double> cosines_;  ///< These are this rank's Gauss-Legendre nodes.
  std::vector<double> weights_;  ///< These are the nodes' weights times the cut's correlation function.
  std::vector<double> white_scalar_, white_polarised_;  ///< The cut turns a white spectrum into these.
  std::vector<double> mixing_;
};

}  // namespace ringscan
