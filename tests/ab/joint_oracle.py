"""Miss probabilities by exact recursion and by simulation.

Only the looks and their thresholds come from the package. The variance, the miss and every
probability are worked out afresh here.
"""

import math

import numpy as np
from scipy import stats

from seqest._ab.joint.rule import JointStop


def watched(bernoulli, ratio, margin, sizes, totals):
    """The variance of the least precise comparison, written out from its definition."""
    units = []
    for n, k in zip(sizes, totals, strict=True):
        rate = np.asarray(k / n, dtype=float)
        unit = rate * (1 - rate) if bernoulli else rate
        if ratio:
            unit = np.where(rate > 0, unit / np.maximum(rate, 1e-100) ** 2, 1e100)
        units.append(unit)
    scale, worst = (1 + margin) ** 2 if ratio else 1, 0
    for unit, n in zip(units[1:], sizes[1:], strict=True):
        control = scale * np.maximum(units[0], unit / 10) / sizes[0]
        worst = np.maximum(worst, control + np.maximum(unit, units[0] / 10) / n)
    return worst


def missed(ratio, margin, sizes, totals, rates):
    """Whether any comparison is off by the margin."""
    control, result = totals[0] / sizes[0], False
    for n, k, rate in zip(sizes[1:], totals[1:], rates[1:], strict=True):
        if ratio:
            truth = rate / rates[0]
            off = np.abs(k / n - truth * control) >= margin * truth * control * (1 - 1e-12)
        else:
            off = np.abs(k / n - control - rate + rates[0]) >= margin * (1 - 1e-12)
        result = result | off
    return result


def decisions(schedule, **settings):
    """Each look's sizes, with a function that says which totals stop there."""
    rule = JointStop(**settings)
    kind = settings["bernoulli"], settings["ratio"], settings["margin"]
    for sizes in schedule:
        sizes = np.array(sizes, dtype=float)
        if not sizes.all():
            continue
        if events := rule.events_needed:
            yield sizes, lambda k, e=events: math.prod(total >= e for total in k) > 0
        elif level := rule.looks.offer(sizes):
            yield sizes, lambda k, n=sizes, t=level.threshold: watched(*kind, n, k) <= t


def law(bernoulli, n, rate):
    """The law of a total."""
    return stats.binom(round(n), rate) if bernoulli else stats.poisson(n * rate)


def support(bernoulli, n, rate):
    """All the totals but those of negligible mass."""
    mean = n * rate
    reach = 7 * math.sqrt(mean * (1 - rate * bernoulli)) + 12
    top = min(mean + reach, n if bernoulli else math.inf)
    return np.arange(max(int(mean - reach), 0), int(top) + 1)


def exact(schedule, rates, **settings):
    """An upper bound, exact to 1e-8, on the chance of a miss, and the mean total users."""
    bernoulli, ratio, margin = settings["bernoulli"], settings["ratio"], settings["margin"]
    mass, counts, before = np.ones((1, 1)), [np.zeros(1, int)] * 2, np.zeros(2)
    held = users = 0.0
    for sizes, stops in decisions(schedule, **settings):
        moves = []
        for i in range(2):
            new = support(bernoulli, sizes[i], rates[i])
            gains = new[:, None] - counts[i]
            each = np.arange(gains.min(), gains.max() + 1)
            moves.append(law(bernoulli, sizes[i] - before[i], rates[i]).pmf(each)[gains - each[0]])
            counts[i] = new
        mass, before = moves[0] @ mass @ moves[1].T, sizes
        totals = counts[0][:, None], counts[1][None, :]
        stopped = mass * stops(totals)
        held += stopped[~missed(ratio, margin, sizes, totals, rates)].sum()
        users += stopped.sum() * sizes.sum()
        mass = mass - stopped
        if mass.sum() < 1e-9:
            return 1 - held, users
    raise AssertionError("The schedule ended before the test did.")


def simulate(schedule, rates_on, runs, seed=0, **settings):
    """The share of runs that miss, and their mean users. `rates_on(call)` gives a period's rates.

    Rates may drift, but the comparisons must stay what they are in the first period.
    """
    rng, schedule = np.random.default_rng(seed), np.array(schedule, dtype=float)
    totals, before = np.zeros((settings["variants"], runs)), np.zeros(settings["variants"])
    running, misses, users, call = np.ones(runs, bool), 0, 0.0, 0
    for sizes, stops in decisions(schedule, **settings):
        while call < len(schedule) and (schedule[call] <= sizes).all():
            new, rates = (schedule[call] - before)[:, None], np.array(rates_on(call))[:, None]
            if settings["bernoulli"]:
                totals += rng.binomial(new.astype(np.int64), rates, totals.shape)
            else:
                totals += rng.poisson(new * rates, totals.shape)
            before, call = schedule[call], call + 1
        now = running & stops(totals)
        wrong = missed(settings["ratio"], settings["margin"], sizes, totals, rates_on(0))
        misses, users = misses + (now & wrong).sum(), users + now.sum() * sizes.sum()
        running &= ~now
        if not running.any():
            return misses / runs, users / runs
    raise AssertionError("The schedule ended before the test did.")


def single_events(rates, shares, rng, **settings):
    """One run through the public interface, with random labels: whether it missed, and users."""
    rule = JointStop(**settings)
    sizes, totals = np.zeros(len(rates), int), np.zeros(len(rates), int)
    while True:
        new = rng.multinomial(max(math.ceil(rule.next_look) - sizes.sum(), 1), shares)
        sizes += new
        totals += rng.binomial(new, rates) if settings["bernoulli"] else rng.poisson(new * rates)
        if rule.look(sizes.tolist(), totals.tolist()):
            return missed(settings["ratio"], settings["margin"], sizes, totals, rates), sizes.sum()


def normal_theory(rates, shares, ratio, margin):
    """Total users for two Bernoulli variants at 95%."""
    units = [(1 - rate) / rate if ratio else rate * (1 - rate) for rate in rates]
    return (1.959964 / margin) ** 2 * sum(np.divide(units, shares))
