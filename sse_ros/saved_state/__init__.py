"""The state file's format. It is stored, so later releases must read every version of it."""
