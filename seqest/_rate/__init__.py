"""One rate: the paper's rules, the tuner, the certificate, totals, and the run."""
