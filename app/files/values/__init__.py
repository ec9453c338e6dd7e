"""What the text in a cell means, whatever the format of its file."""
