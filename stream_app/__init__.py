"""The hopwatch service and command line. Its modules are internal: see docs/python.md."""
