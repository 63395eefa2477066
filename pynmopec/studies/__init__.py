"""Questions that take several solves, or only one side of the market."""
