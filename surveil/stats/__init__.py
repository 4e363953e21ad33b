"""Arrays in, estimates out: no tables, files or settings."""
