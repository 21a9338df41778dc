"""The routes for lines and programs."""
