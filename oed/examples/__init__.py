"""The packaged problem files."""
