"""What follows a breach: its episode and cause, the orders that hedge it, and the day's record."""
