"""Reading a log while it is being written."""
