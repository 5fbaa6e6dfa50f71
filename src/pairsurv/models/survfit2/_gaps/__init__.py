"""Two gap times, of which the second starts when the first ends."""
