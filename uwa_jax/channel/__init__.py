"""The physics: paths, the pulse, the channel matrix, noise, and the sea in passband."""
