"""One Markov move a file."""
