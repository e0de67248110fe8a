"""Where frames come from: interfaces, files and pipes."""
