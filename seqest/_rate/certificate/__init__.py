"""The certificate: a proved bound, over every true value, on stopping with a miss."""
