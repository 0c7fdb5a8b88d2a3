"""What a browser, a script or Prometheus sees: the page, the API, metrics and health."""
