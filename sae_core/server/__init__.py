"""Starting and guarding the dashboard's server."""
