"""The steps that every command on genotypes shares: plan the blocks, scan each, and gather the results."""
