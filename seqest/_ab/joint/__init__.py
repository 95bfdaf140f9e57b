"""One stop for all the variants of an A/B test, and the interval for a fixed sample size."""
