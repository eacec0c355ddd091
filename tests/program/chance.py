"""Bounds on what chance alone can do to a statistic.

A test makes some number of checks over all its cases. Each gets an equal share of the test's chance of a
false alarm, so that correct code fails the whole test for at most one seed in a hundred.
"""

from scipy import stats

FALSE_ALARM = 0.01


def most_deviations(checks):
    """The bound on the size of a standard normal deviate."""
    return stats.norm.isf(FALSE_ALARM / checks / 2)


def mean_square_bounds(degrees, checks):
    """The bounds on the mean square of so many standard normal deviates."""
    low, high = stats.chi2.interval(1 - FALSE_ALARM / checks, degrees)
    return low / degrees, high / degrees
