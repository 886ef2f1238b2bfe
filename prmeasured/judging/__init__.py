"""Stage 4: from the starts to a verdict. It runs no search."""
