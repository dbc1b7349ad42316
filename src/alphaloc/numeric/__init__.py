"""Arrays, tail probabilities, rounding and threads, for all of the maths."""
