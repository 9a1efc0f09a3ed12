"""The receiver of version 1 frames: a pilot, then guarded blocks."""
