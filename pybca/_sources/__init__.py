"""Data that don't fit in memory: reading them in batches, and adding them up in buckets."""
