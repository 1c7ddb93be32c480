"""Reading model files: JSON, described by schema.json beside this file."""
