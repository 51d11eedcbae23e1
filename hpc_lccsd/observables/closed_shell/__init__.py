"""The closed core by itself: its polarizabilities, and the `Spectrum` that has them."""
