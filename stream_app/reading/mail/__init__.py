"""Mail logs: one model of who sent a message, fed by a parser for each server."""
