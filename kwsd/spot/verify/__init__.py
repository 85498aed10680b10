"""The verifier, which runs on the first stage's peaks only: a second-stage network, and then the scorer."""
