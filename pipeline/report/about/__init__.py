"""What a report says of the calculation itself: its subject, its methods and their sources."""
