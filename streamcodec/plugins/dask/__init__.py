"""Writing with Dask. The array is computed on this machine's threads, or stays on a cluster's workers."""
