"""The detector of `ValueMonitor`. `ranks.py` and `levels.py` give its guarantee.

The other files hold the data, and choose among the tests that those two allow.
"""
