"""Compares the working tree with the last release, whose surface is recorded in released.json."""
