"""Keeps every byte of the files that an archive's arrays came from, and gives those files back.

A file is kept as *steps*. Each step has some bytes as they are, and then names a *span*: bytes of a stored
array. No format says where its samples lie: `matching` finds the spans by comparing bytes, so a file that
was misread, or not read at all, merely takes more room.

    keep     walks the files, and writes their steps and the `file_list`
    rebuild  follows the steps, and checks each file's hash
    restore  puts the rebuilt files into a `folder`

`rest` packs all steps into blocks, which `parity` guards. `samples` reads the arrays as bytes.
`spec/archive.md` defines what is stored.
"""
