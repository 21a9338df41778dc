"""The HTTP service: the API for lines and the pages for engineers."""
