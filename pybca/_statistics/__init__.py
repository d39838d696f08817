"""What func can be: the protocol, the wrappers and the built-in statistics."""
