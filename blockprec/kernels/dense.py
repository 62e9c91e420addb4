"""What the core finds when it factorises a small dense block, from the best to the worst."""

DEFINITE, SINGULAR, INDEFINITE = 0, 1, 2
