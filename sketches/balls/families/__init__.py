"""The kinds of mergeable sketch that can stand for a ball."""
