"""What PREFIX.json holds: its structures, and the format versions."""
