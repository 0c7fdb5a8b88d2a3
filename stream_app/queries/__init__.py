"""Questions to a stored graph, which the command line and the HTTP API share."""
