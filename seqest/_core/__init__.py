"""What every capability uses: families, margins, reading input, saving, mixtures of tilts."""
