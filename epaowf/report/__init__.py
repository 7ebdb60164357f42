"""What users see of an outcome: its summary, its plots and its page."""
