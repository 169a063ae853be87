"""What is believed at one time about the times after it."""
