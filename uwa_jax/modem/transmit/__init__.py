"""From bytes to audio."""
