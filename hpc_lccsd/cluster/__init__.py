"""The coupled-cluster equations: layout, terms and preconditioner."""
