"""What a live runner offers to others. It is handed what it needs, and knows no runner."""
