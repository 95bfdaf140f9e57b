"""The monitors: alarms, and rounds of estimates.

`Monitor` surrounds any detector with a log, times, a summary and callbacks. `MonitorOfRate` adds
totals, checks and rounds, round a `ChangeDetector` or a `LimitDetector`.

The detectors' constants shape what a monitor saves, so they are part of the saved format.
"""
