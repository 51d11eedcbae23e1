"""An approximate inverse of the valence equations, and the low core-excited levels."""
