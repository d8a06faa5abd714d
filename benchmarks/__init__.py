"""Speed and memory, each as a ratio within one run. docs/figures.md has the results."""
