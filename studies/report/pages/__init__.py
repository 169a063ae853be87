"""What the report of each kind of folder says, and how that becomes HTML."""
