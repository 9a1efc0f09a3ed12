"""Sources: each turns a key into a channel, on the device."""
