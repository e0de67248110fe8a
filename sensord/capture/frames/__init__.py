"""What is in a frame: links, headers, tunnels and IP; and which frames the operator wants."""
