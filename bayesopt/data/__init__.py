"""From files and DataFrames to `MarketData`."""
