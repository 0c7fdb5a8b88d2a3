"""Sketches and indexes for growing graphs. Nothing here does I/O."""
