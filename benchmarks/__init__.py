"""The scoreboard, the timings and the papers' tables. docs/scoreboard.md says how to use them."""
