"""Watches a simulated stream of failed requests per minute, which come in bursts."""

import numpy as np

from seqest.river import ValueMonitor

rng = np.random.default_rng(7)


def failures(mean, minutes=None):
    """Counts that vary far more than Poisson's, as real ones do."""
    return rng.negative_binomial(1, 1 / (1 + mean), minutes)


week = failures(20, minutes=7 * 24 * 60)
print(f"The variance is {week.var() / week.mean():.0f} times the mean. For Poisson counts it is 1.")

monitor = ValueMonitor()
monitor.update_many(week)
print(f"A quiet week: {monitor.n_alarms} alarms.")

minutes = 0
while not monitor.drift_detected:
    monitor.update(failures(40))
    minutes += 1
alarm = monitor.alarm_log[-1]
print(f"Failures double: the alarm comes after {minutes} minutes.")
print(f"It puts the change {alarm.event - alarm.start} minutes back.")
print(f"A typical minute had {alarm.reference:g} failures before, and {alarm.rate:g} since.")
