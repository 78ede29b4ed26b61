"""Read and write users' files: encodings, YAML with line numbers, and the shapes of formats."""
