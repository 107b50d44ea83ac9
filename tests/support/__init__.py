"""Generated towns, stand-in servers and other things that several test modules use."""
