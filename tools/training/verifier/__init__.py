"""The second stage: its head and the encoder's corrections; the speller; the readout of speech."""
