"""The `phasestream` command: arguments in, text out."""
