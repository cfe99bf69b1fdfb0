"""Signal processing that codecs share."""
