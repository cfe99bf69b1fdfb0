"""What the formats share. Nothing here imports a format or the registry.

`choices`, `blobs` and `problems` serve all formats, and `targets` the writers. `flat` is for samples that lie
end to end, `text_headers` for NRRD and MetaImage, and `variables` for HDF5, NetCDF and Zarr.
"""
