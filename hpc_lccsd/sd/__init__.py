"""The linear terms in the whole basis, tuned by hand: a file for each, and their sum."""
