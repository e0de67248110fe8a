"""From interfaces and capture files to (time, source, destination). Payloads end here."""
