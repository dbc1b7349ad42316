"""What every other package speaks of: options, errors, messages and the version."""
