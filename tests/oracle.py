"""The paper read literally, on vectors of length M. It shares no code with the product.

The rules take Fractions as well as floats, so that ties can be exact.
"""

import itertools
import math
from fractions import Fraction

import numpy as np

HALF = Fraction(1, 2)
# For each built-in scheme, the test that holds it to a rule written out independently.
# Its module is under tests.ejscode.
TESTED_BY = {
    "maxejs": "schemes.test_lengths:test_maxejs_is_good_on_every_reference_case",
    "blocks": "blocks.test_blocks:test_the_posterior_of_blocks_is_bayes_rule",
    "adaptive": "adaptive.test_bound:test_wrong_messages_stay_under_epsilon_on_any_noise",
    "arq": "adaptive.test_lengths:test_arq_takes_the_uses_of_the_closed_form",
    "maxejs-exact": "schemes.test_rules:test_the_exact_search_finds_the_argmax",
    "pm": "schemes.test_rules:test_pm_draws_in_proportion_to_the_overlaps",
    "ghbz": "schemes.test_rules:test_ghbz_cuts_nearest_one_half_and_ties_go_low",
    "bz": "schemes.test_rules:test_bz_weighs_the_two_cuts_by_nu",
    "lambda": "schemes.test_rules:test_the_lambda_family_never_goes_below_posterior_matching",
    "sed": "schemes.test_rules:test_sed_is_algorithm_2",
    "sed-exhaustive": "schemes.test_rules:test_sed_exhaustive_is_algorithm_1",
    "sead": "schemes.test_rules:test_sead_is_ghbz_on_the_sorted_posterior",
    "two-phase": "schemes.test_rules:test_two_phase_matches_below_its_threshold_and_confirms_above",
    "optimal": "schemes.test_lengths:test_optimal_values",
    "lookahead": (
        "schemes.test_lookahead:test_lookahead_leaves_no_more_uses_to_go_than_its_candidates"
    ),
}


def update(rho, gamma, matrix, output):
    joint = rho * matrix[gamma, output]
    return joint / joint.sum()


def residual(rho):
    return math.fsum(sorted(rho)[:-1])


def divergence(p, q):
    return sum(a * math.log2(a / b) if b else math.inf for a, b in zip(p, q, strict=True) if a)


def ejs(rho, rows):
    rho, rows, total = np.array(rho, float), np.array(rows), 0.0
    for message in np.flatnonzero(rho):
        others = np.delete(rho, message)
        mixture = others @ np.delete(rows, message, axis=0) / others.sum()
        total += rho[message] * divergence(rows[message], mixture)
    return total


def largest_ejs(rho, matrix):
    functions = itertools.product(range(len(matrix)), repeat=len(rho))
    return max(ejs(rho, matrix[list(gamma)]) for gamma in functions)


def uses_to_go(rho, gamma, matrix, capacity, waste):
    """The mean, over the next output, of H(ρ)/C + Σ ρ_i·waste(ρ_i)."""
    total = 0.0
    for output, chance in enumerate(rho @ matrix[gamma]):
        if chance > 0:
            after = update(rho, gamma, matrix, output)
            total += chance * sum(p * (waste(p) - math.log2(p) / capacity) for p in after if p)
    return total


def threshold(size, epsilon):
    return 1 - 1 / (1 + max(math.log2(size), math.log2(1 / epsilon)))


def posterior_matching(rho, law):
    """{γ: its chance}, when each message draws its input in proportion to the overlaps."""
    edges, cuts = np.r_[0, np.cumsum(rho)], np.r_[0, np.cumsum(law)]
    overlaps = np.minimum.outer(edges[1:], cuts[1:]) - np.maximum.outer(edges[:-1], cuts[:-1])
    laws = np.maximum(overlaps, 0) / np.array(rho)[:, None]
    return {
        gamma: math.prod(laws[message, x] for message, x in enumerate(gamma))
        for gamma in itertools.product(*(np.flatnonzero(row).tolist() for row in laws))
    }


def cut_after(count, size):
    return (0,) * count + (1,) * (size - count)


def nearest_cut(rho):
    return min(range(1, len(rho) + 1), key=lambda count: abs(sum(rho[:count]) - HALF))


def ghbz(rho):
    return cut_after(nearest_cut(rho), len(rho))


def two_cuts(rho, chance_of_nearer):
    """{γ: its chance} for Corollary 2's family, given λ as a function of δ1 and δ2."""
    nearer = nearest_cut(rho)
    other = nearer - int(np.sign(sum(rho[:nearer]) - HALF))
    if other == nearer:
        return {cut_after(nearer, len(rho)): 1.0}
    chance = chance_of_nearer(*(float(abs(sum(rho[:cut]) - HALF)) for cut in (nearer, other)))
    return {cut_after(nearer, len(rho)): chance, cut_after(other, len(rho)): 1 - chance}


def burnashev_zigangirov(rho, crossover):
    def nu(x):
        return math.log2((0.5 + (1 - 2 * crossover) * x) / (0.5 - (1 - 2 * crossover) * x))

    return two_cuts(rho, lambda first, second: nu(second) / (nu(first) + nu(second)))


def difference(rho, gamma):
    """The mass on input 0 less the mass on input 1."""
    return sum(-mass if x else mass for mass, x in zip(rho, gamma, strict=True))


def least_difference(rho):
    """What Algorithm 1 minimises."""
    differences = (difference(rho, gamma) for gamma in itertools.product((0, 1), repeat=len(rho)))
    return min(value for value in differences if value >= 0)


def algorithm_2(rho):
    heavier, lighter = set(range(len(rho))), set()

    def mass(messages):
        return sum(rho[message] for message in messages)

    while min(rho[message] for message in heavier) < mass(heavier) - mass(lighter):
        lightest = min(heavier, key=lambda message: rho[message])
        heavier, lighter = heavier - {lightest}, lighter | {lightest}
        if mass(heavier) < mass(lighter):
            heavier, lighter = lighter, heavier
    return tuple(int(message in lighter) for message in range(len(rho)))


def has_small_differences(rho, gamma, inputs, tolerance=0):
    """The rule at the end of section V-B. With two inputs it is the SED condition, with ≤."""
    sets = [[mass for mass, y in zip(rho, gamma, strict=True) if y == x] for x in range(inputs)]
    loads = [sum(masses) for masses in sets]
    return all(
        load - min(loads) <= min(masses) + tolerance
        for load, masses in zip(loads, sets, strict=True)
        if load >= Fraction(1, inputs)
    )
