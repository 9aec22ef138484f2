"""Options in the netted book: closed forms valued in bulk, and early exercise on a tree."""
