"""The format: its chapters, a reference decoder, and the makers of its tables and vectors."""
