"""Text tables: their encoding, lines, layout and fields."""
