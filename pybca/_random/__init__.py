"""Random numbers: seeded streams, R's generator and variates, and the compiled kernels."""
