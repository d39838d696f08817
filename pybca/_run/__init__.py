"""From a problem to its replicates, here or on workers."""
