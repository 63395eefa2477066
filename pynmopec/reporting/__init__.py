"""Pages, figures and GIS layers for people to read."""
