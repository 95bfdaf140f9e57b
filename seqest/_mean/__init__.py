"""The mean of a bounded value."""
