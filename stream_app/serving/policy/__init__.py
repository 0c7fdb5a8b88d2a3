"""The service that Postfix asks before it takes a message. See docs/postfix.md."""
