"""Any input to any output: `inputs` opens an `ArraySource`, `regions` cuts it, and `outputs` writes it."""
