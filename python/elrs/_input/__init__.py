"""From whatever users pass to checked arrays, labels and settings."""
