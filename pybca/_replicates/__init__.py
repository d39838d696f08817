"""Finished replicates: the record, importing, merging and the file format."""
