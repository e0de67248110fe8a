"""The detector and its rivals on labelled synthetic traffic."""
