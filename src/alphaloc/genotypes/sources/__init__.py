"""Where genotypes come from: a file for each format, and the fileset that joins them."""
