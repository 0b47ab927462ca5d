"""The forms in which tables are saved, each of which gives a grid of cells."""
