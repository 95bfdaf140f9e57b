"""The monitor: alarms, and rounds of estimates.

The detectors' constants shape what a monitor saves, so they are part of the saved format.
"""
