"""A streaming, formally specified file format for images and volumes."""
