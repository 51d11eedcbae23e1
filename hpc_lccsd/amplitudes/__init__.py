"""Where the whole basis's amplitudes lie, how they move between ranks, and what a term is."""
