"""Matrix elements and what follows from them."""
