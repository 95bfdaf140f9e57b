"""The tuner: it searches for the cheapest table that the certificate passes."""
