"""Our own formats, and the migrations from those of earlier releases."""
