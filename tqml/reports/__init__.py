"""What an audit writes: tables for programs and spreadsheets, and a page for people."""
