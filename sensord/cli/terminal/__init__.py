"""Answers and progress, as text for a person."""
