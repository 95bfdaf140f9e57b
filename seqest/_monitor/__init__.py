"""The monitors: alarms, and rounds of estimates.

`Monitor` surrounds any detector with a log, times, a summary and callbacks. `MonitorOfRate` adds
totals, checks and rounds, round a `ChangeDetector` or a `LimitDetector`.

The constants of the detectors, and of `earlier`, `sizes`, `counters` and `values`, shape what a
monitor saves or when it alarms, so they are part of the saved format.
"""
