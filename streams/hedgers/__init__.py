"""From a node's risk and limits to a hedge proposal, by the method that its rule names."""
