"""The data folder: archives, the catalog, secrets and retention."""
