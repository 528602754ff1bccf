"""What a fit offers: summaries, predictions, checks and saving."""
