"""The Kalman filter on the characteristic function that option chains span (Boswijk, Laeven and Vladimirov)."""
