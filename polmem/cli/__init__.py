"""The ``polmem`` command: argument parsing and printing, with no physics."""
