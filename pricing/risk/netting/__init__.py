"""Linear cash flows netted by book and date, so that a tick costs the same however many trades there are."""
