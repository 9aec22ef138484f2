"""Books split over workers by trade id, and the messages by which a step is valued on all of them."""
