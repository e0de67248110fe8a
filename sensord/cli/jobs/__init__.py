"""What the longer commands do. It is loaded only when one of them runs."""
