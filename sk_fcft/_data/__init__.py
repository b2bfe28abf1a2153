"""What the user gave: settings, candidates, rows, splits and metadata."""
