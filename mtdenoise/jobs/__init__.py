"""One file in, one file out; batches of them; and the Dask runner."""
