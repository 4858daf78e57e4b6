"""Gate-level protocols on noisy hardware: their model, their search, and their export."""
