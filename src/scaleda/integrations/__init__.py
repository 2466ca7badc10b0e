"""scaleda inside other libraries."""
