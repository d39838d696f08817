"""Reading x once, and reading what func returns."""
