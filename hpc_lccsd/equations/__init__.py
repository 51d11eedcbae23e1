"""The coupled-cluster equations, written once. They know nothing of storage or of ranks."""
