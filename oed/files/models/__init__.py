"""A module for each `model.kind`, which names its `Setup` subclass `SETUP`."""
