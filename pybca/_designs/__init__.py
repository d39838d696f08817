"""How resamples are drawn: a class for each design, and the random streams."""
