"""Genotypes, from a file to a block. Only this package knows how a genotype is stored."""
