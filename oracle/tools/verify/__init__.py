"""What `verify` compares with. It reads a file's arrays, and shares no code that places a point."""
