"""Settings from flags, the environment and a TOML file, read as people type them."""
