"""Tests of a null hypothesis: by permutation, the wild bootstrap, or a model of the null."""
