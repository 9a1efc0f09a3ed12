"""Whole jobs: the loops, with their output folders, checkpoints and progress."""
