"""Adapters for Zarr, numcodecs, Dask, xarray and napari."""
