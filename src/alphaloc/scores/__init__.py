"""From a block of genotypes to score statistics and their vectors. Arrays in, arrays out."""
