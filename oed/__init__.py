"""Where to put sensors when the unknown is a field inside a PDE."""
