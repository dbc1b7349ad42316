"""The Python API: the commands, from files, data frames or arrays."""
