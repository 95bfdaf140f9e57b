"""How a run carries on, and keeps its promise, once totals have taken it off its stages."""
