"""Monte Carlo error rates, with their intervals and predictions."""
