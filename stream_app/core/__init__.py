"""The stages of one partition put together. Every runner drives this, and it does no I/O."""
