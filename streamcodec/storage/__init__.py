"""Bytes in and out, with no knowledge of tiles.

Bytes are read from a `ByteSource`, at any offset, or from a `Pipe`, once and in order (`sources`). They are
written to a `Sink` (`sinks`). `locations` turns a path, a URL or a file object into one of the three.

A new file is written in a hidden folder, synced, and only then renamed (`sinks.staged`), so a crash leaves
the old file or the new one. A file that grows in place has a `resumable` sink. The calls that differ between
operating systems are in `system`, and `zipped` finds the members of a ZIP file, damaged or not.

For a URL, `stores`, `http` and `s3` make one request, and `remote` merges and retries requests. They are
imported only when a URL is used, which keeps the start quick. `redaction` makes a URL fit for a message.
"""
