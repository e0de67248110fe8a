"""Starting, confining and supervising child processes."""
