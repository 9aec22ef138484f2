"""What follows a breach: its episode, temporary increases, orders, and the audit trail."""

__all__: list[str] = []
