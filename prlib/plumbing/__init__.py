"""What holds no phase retrieval: input checks, files, the store of trials, and workers."""
