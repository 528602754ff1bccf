"""The forms that a table may have. A reader of a field record gives None for any other form."""
