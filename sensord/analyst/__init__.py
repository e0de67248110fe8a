"""From the archive to summaries and alerts."""
