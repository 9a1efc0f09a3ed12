"""The receiver of version 2 frames, whose pilot is spread among the data."""
