"""Stage 3: from a `Pattern` to starts, and what they share. It words no message."""
