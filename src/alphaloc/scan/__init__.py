"""Traits and genotypes together: which traits share their LD, and a block's tests for them."""
