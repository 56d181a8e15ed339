"""Scores the engine against reference annotations."""
