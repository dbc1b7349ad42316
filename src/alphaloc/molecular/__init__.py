"""Molecular traits, each tested against the markers near it."""
