"""The model file: readable JSON, described by schema.json beside this file."""
