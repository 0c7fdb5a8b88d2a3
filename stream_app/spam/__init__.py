"""Judging senders: windows, evidence, verdicts and what is remembered of each."""
