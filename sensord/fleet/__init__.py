"""Many sensors' archives, summed in local processes or on Dask."""
