"""What users hold: models, results, and their stored forms."""
