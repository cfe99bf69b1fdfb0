"""Damaged and unfinished files.

`scan` finds the intact records without the index, once `lost_header` has found the header. `salvage` sorts
them into what can be saved and what is lost, and `recover` writes that as a complete file. `verify` only
reports. `calls` is the public form of `recover`. `tail` readies an unfinished file for an append, in place.
"""
