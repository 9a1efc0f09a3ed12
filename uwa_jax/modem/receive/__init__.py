"""From audio to messages."""
