"""What a workspace keeps: curves with their verdicts, labels, events, tokens and joints."""
