"""The sea: paths, the pulse, the channel matrix and noise."""
