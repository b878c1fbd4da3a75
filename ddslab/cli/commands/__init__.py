"""One module for each command or group. Each has a Typer named `commands`, and imports its work late."""
