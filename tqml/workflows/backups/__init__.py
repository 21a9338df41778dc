"""Take, verify and restore backups: folders with a SQLite database and the workspace's files."""
