"""Search over Dask collections that are read a few blocks at a time, and never gathered."""
