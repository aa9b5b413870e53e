"""The mean wait of G/G/m under FCFS, by the approximation that does best in each regime.

- One core: the exact wait for like sizes of two phases.
- Several, and gaps that vary no more than Poisson's: W(M/M/m) (ca2 + cs2) / 2, times Whitt's
  correction.
- Several, and gaps that vary more: two moments say little of those, so it is the exact W(G/M/m),
  plus what the sizes would add under Poisson arrivals, W(M/M/m) (cs2 - 1) / 2.

benchmarks/wait_approximations.py measures the candidates.
"""

import math

from lbsim.theory.general_gaps import ggm_wait, gmm_wait, two_phase_wait
from lbsim.workload.distributions import Distribution

MOST_EXACT_CORES = 2000


def approximate_wait(
    rate: float, gaps: Distribution, sizes: Distribution, cores: int, every: int, share: float
) -> tuple[str, float]:
    """Return the formula's name and the wait, for `every` n-th job or a random `share` of all."""
    if cores == 1:
        return "G/G/1, with sizes of two phases", two_phase_wait(rate, gaps, sizes, every, share)
    ca2, cs2 = share * gaps.cv2 / every + 1 - share, sizes.cv2
    load = rate * sizes.mean / cores
    markovian = ggm_wait(rate, sizes.mean, 1.0, 1.0, cores)
    if ca2 > 1 + 1e-9 and cores <= MOST_EXACT_CORES:
        exact = gmm_wait(rate, gaps, sizes.mean, cores, every, share)
        # Gaps with a large variance but few short ones could take the sum below zero.
        return "G/M/m, adjusted for sizes", max(
            exact + markovian * (cs2 - 1) / 2, exact * min(1 + cs2, 2) / 2
        )
    plain = markovian * (ca2 + cs2) / 2
    return "Whitt's G/G/m", plain * whitt_factor(load, ca2, cs2, cores)


def whitt_factor(load: float, ca2: float, cs2: float, cores: int) -> float:
    """Return Whitt's correction for G/G/m, which blends those for M/D/m and D/M/m."""
    excess = (1 - load) * (cores - 1) * (math.sqrt(4 + 5 * cores) - 2) / (16 * cores * load)
    excess = min(excess, 0.24)
    fixed_sizes = 1 + excess
    fixed_gaps = (1 - 4 * excess) * math.exp(-2 * (1 - load) / (3 * load))
    alike = math.pow(min(1.0, (fixed_sizes + fixed_gaps) / 2), max(2 - ca2 - cs2, 0.0))
    if ca2 >= cs2:
        return (4 * (ca2 - cs2) * fixed_sizes + cs2 * alike) / (4 * ca2 - 3 * cs2)
    return ((cs2 - ca2) * fixed_gaps + (cs2 + 3 * ca2) * alike) / (2 * (ca2 + cs2))
