"""What many runs give: their folder, what follows from them, and its report."""
