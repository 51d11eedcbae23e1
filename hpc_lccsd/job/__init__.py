"""What a user asks for: the methods, the keys, job files, and the checked plan."""
