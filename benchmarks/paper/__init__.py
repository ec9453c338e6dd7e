"""The experiments of van der Laan and Alaa (2024), run on this engine. See docs/paper.md."""
