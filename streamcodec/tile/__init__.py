"""One tile's pipeline: sample mapping, codec, correction, substreams."""
