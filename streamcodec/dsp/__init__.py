"""Signal processing that codecs share: bit fields, entropy coding, transforms, filters and codebook design.

Each module does one job on plain arrays or bytes, and knows nothing of tiles or files.
"""
