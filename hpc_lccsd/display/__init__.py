"""Tables, pictures and progress."""
