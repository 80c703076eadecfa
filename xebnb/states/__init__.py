"""The compiled state vector: gates as arrays, applied a tile at a time."""
