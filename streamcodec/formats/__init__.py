"""Other programs' files: a module or a package for each format.

A format module turns a file into an `ArraySource`, and may turn one back into a file. It has these functions:

- `read(path, options, stack) -> ArraySource` reads the header at once and, where the format allows, the
  samples on demand. `options` is an `InputChoices`. Whatever must stay open goes on `stack`, an `ExitStack`.
  On a bad file it may raise anything: `registry.read_as` makes that an `SbcError` which names the file.
- `write(source, path)`, if the format is written. `path` is a draft that the caller publishes once it is
  whole. The writer refuses samples that the format cannot hold, and warns of metadata that it must drop.
- `blob_of_region(blob, metadata, picks) -> bytes`, if the format has an `indexed_blob` (see `Format`).

What `Metadata` has no field for is kept in a blob, so that the format's writer can put it back.

To add a format:

1. Write the module. `base` has what formats share. Load a library with `import_extra` inside the function
   that needs it, so that the other formats work without it.
2. Describe it with a `Format` in `registry`, under the module's name, and list that in `FORMATS`.
3. If it keeps a blob, name that in `base/blobs.py` and describe it in `spec/metadata.md`.
4. Test it in `tests/formats`, against the format's usual library.

Some modules are no formats. `registry` tells files apart and loads their modules, and `listing` lists a
folder's files. `folder` takes a folder as one input, by `stacking` its files in the order of their names or
`joining` them by their coordinates. `minc` and `imaris` are conventions within HDF5 and NetCDF.
"""
