"""Ask, tell and history."""
