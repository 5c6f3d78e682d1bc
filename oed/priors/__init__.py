"""What is known of a field before any reading."""
