"""`python -m stream_app` is the `hopwatch` command."""

from stream_app.cli.main import main

main()
