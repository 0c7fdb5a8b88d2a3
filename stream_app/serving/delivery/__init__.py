"""Telling people: alerts on their way to each receiver."""
