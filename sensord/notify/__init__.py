"""From alerts to people: noticing what has changed, queueing it, and delivering it."""
