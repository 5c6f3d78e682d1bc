"""A module for each `prior.kind`, which names its `PriorTable` subclass `TABLE`."""
