"""The commands, one module a group. Heavy imports wait inside each, so `--help` is instant."""
