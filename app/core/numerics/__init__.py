"""Array helpers, exact ranks, sorting and searching, which every method may use."""
