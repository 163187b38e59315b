"""A model's likelihood on one data set, by one filter."""
