"""HTTP: routes, access control, metrics and the dashboard."""
