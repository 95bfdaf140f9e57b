"""The lift test: which variant is better, and by how much. docs/theory-lift.md has the proof.

A saved test holds its tilts and their weights. The other constants that choose a piece's weights, a
verdict or the cap decide where saved tests stop, so they are part of the saved format.
"""
