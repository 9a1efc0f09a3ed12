"""A modem: coding, frames, passband, synchronisation and channel estimation."""
