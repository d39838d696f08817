"""The built-in statistics. Each is a plain function, and a class that computes it on batches."""
