"""The `sbc` command."""
