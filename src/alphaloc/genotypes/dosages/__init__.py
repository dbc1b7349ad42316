"""Dosages at sixteen bits each, and the kernels that work on them."""
