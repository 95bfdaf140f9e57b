"""The lift test: which variant is better, and by how much. docs/theory-lift.md has the proof."""
