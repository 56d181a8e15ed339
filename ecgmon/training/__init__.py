"""Fits the shipped models on `train` records. Needs the `train` extra."""
