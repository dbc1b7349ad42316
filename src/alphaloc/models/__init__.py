"""Null models: a trait on its covariates alone. Arrays in, arrays out."""
