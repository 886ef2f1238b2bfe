"""Stage 2: from arrays to a `Pattern`. It knows no file format."""
