"""The files of a live network: its stream of readings, its logs and its checkpoint."""
