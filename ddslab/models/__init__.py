"""From a structure to its response: closed form, lines and openEMS."""
