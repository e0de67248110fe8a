"""Questions in, typed answers out: one layer under the routes and the commands."""
