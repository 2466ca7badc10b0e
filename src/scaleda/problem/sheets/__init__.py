"""Sheets of variables, as people and their spreadsheets save them."""
