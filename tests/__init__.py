"""A package, so that it goes before the `tests` that NeuroKit installs."""
