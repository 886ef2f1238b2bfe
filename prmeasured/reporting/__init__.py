"""Stage 5: from a `Result` to text, a picture and a file. It decides nothing."""
