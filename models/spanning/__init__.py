"""From option chains to the characteristic function that they span (Boswijk, Laeven and Vladimirov)."""
