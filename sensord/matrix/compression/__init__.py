"""A faster way to the same stored form: GraphBLAS blobs under Zstandard."""
