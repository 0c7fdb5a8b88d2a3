"""Stored state: one format, kept in Redis or in a state folder. See docs/state.md."""
