"""Pages on a service's running counters, with a monitor for each endpoint.

The simulated day has a restart, some failed scrapes, and an incident that then gets much worse.
"""

from collections import defaultdict
from datetime import datetime, timedelta

import numpy as np

from seqest.river import RateMonitor

REQUESTS_A_MINUTE = {"search": 20_000, "checkout": 600}
RESTART, INCIDENT, OUTAGE, FIXED = 9 * 60, 14 * 60, 15 * 60, 16 * 60  # In minutes from midnight.


def scrapes():
    """Each minute's time, endpoint, errors so far and requests so far."""
    rng = np.random.default_rng(0)
    errors, requests = defaultdict(int), defaultdict(int)
    for minute in range(24 * 60):
        if minute == RESTART:
            errors.clear()
            requests.clear()
        for endpoint, traffic in REQUESTS_A_MINUTE.items():
            rate = 0.003
            if endpoint == "checkout" and INCIDENT <= minute < FIXED:
                rate = 0.08 if minute < OUTAGE else 0.9
            n = int(rng.poisson(traffic))
            requests[endpoint] += n
            errors[endpoint] += int(rng.binomial(n, rate))
            reading = (errors[endpoint], requests[endpoint]) if minute % 97 else (None, None)
            yield datetime(2025, 3, 1) + timedelta(minutes=minute), endpoint, *reading


monitors = {
    endpoint: RateMonitor(
        limit=0.01,
        false_alarm_rate=1 / (traffic * 60 * 24 * 30),  # One a month.
        repeat=False,
        keep_rounds=False,
    )
    for endpoint, traffic in REQUESTS_A_MINUTE.items()
}
for time, endpoint, errors, requests in scrapes():
    monitor = monitors[endpoint]
    was_in_alarm = monitor.in_alarm
    monitor.update_totals(errors, requests, t=time, cumulative=True)
    if monitor.drift_detected:
        alarm = monitor.alarm_log[-1]
        how_bad = f"{alarm.rate:.0%} of requests since {alarm.start_time:%H:%M}"
        print(f"Page at {time:%H:%M}: {endpoint} has failed {how_bad}")
    elif was_in_alarm and not monitor.in_alarm:
        print(f"Over at {time:%H:%M}: {endpoint}")
for endpoint, monitor in monitors.items():
    print(f"{endpoint}: {monitor}")
