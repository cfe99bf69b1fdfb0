"""One module for each of `cli.COMMANDS`, with a function of the same name and a tuple of `EXAMPLES`."""
