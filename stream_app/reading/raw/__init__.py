"""From a path to lines of text: pipes, archives, encodings and line ends."""
