"""The byte layout of a file. Nothing here does I/O.

A file is a preamble and a row of records: the header, then metadata, tiles and pages of the index, and last
an end record with the index's root. An append adds more records and another end record. `Builder` turns
payloads into these bytes. `Parser` turns bytes back into records, and `Order` checks that they fit together.
"""
