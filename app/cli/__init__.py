"""The `sccp` command."""
