"""The take cutter: simulated enrolments in which the place of the word is known, and the fit of its network."""
