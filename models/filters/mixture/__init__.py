"""A Gaussian-mixture filter for several markets, each with a variance and a jump intensity."""
