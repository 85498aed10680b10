"""From samples to feature vectors. Arrays in, arrays out, and the same result however the input is cut up."""
