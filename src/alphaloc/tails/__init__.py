"""From score statistics to p-values and effect sizes. Arrays in, arrays out."""
