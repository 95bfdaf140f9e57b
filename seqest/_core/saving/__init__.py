"""The saved format: its envelope, the older formats, and opening what was saved."""
