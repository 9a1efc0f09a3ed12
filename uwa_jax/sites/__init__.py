"""Sites: a user's links, and which of them training and evaluation draw from."""
